//! Queries against PostgreSQL, all in one read-only transaction.

use futures_util::TryStreamExt;
use futures_util::future::BoxFuture;
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Column as _, Executor, PgConnection, Row, TypeInfo};

use super::tables::{ASSIGNMENTS, GROUPS, Implied, MEMBERSHIPS, NESTING, Shape};
use super::{Rows, Source, SourceError, Summary};
use crate::config::{Secret, SqlSource};
use crate::engine::{Kept, Sequenced};
use crate::text::Column;

/// The snapshot source that runs a site's own queries.
pub struct SqlQueries(pub SqlSource);

/// A connection on which every query sees the same moment, and none can write.
pub async fn begin_read_only(url: &Secret) -> Result<PgConnection, sqlx::Error> {
    let (mut connection, _) = crate::postgres::connect(url.expose()).await?;
    connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
    Ok(connection)
}

impl Source for SqlQueries {
    fn read(self: Box<Self>, mut rows: Rows) -> BoxFuture<'static, Result<Summary, SourceError>> {
        Box::pin(async move {
            let SqlSource { url, memberships, groups, nesting, assignments, position } = self.0;
            let kept = Kept {
                groups: groups.is_none(),
                nesting: nesting.is_none(),
                assignments: assignments.is_none(),
            };
            let db = &mut begin_read_only(&url).await?;
            let position = match position {
                Some(query) => Some(read_position(db, query).await?),
                None => None,
            };
            let implied = &mut Implied::new(groups.is_some());
            read_query(db, groups, &GROUPS, implied, &mut rows).await?;
            read_query(db, nesting, &NESTING, implied, &mut rows).await?;
            read_query(db, assignments, &ASSIGNMENTS, implied, &mut rows).await?;
            read_query(db, Some(memberships), &MEMBERSHIPS, implied, &mut rows).await?;
            rows.finish().await.map(|()| Summary { position, kept })
        })
    }
}

fn invalid(query: &str, problem: impl std::fmt::Display) -> SourceError {
    SourceError::Invalid(format!("snapshot.sql.{query}: {problem}"))
}

fn places<const N: usize>(row: &PgRow, columns: &[Column; N]) -> [Option<usize>; N] {
    columns.map(|column| row.columns().iter().position(|found| column.matches(found.name())))
}

/// A query without parameters returns every type as text. Cells are taken as they are, since
/// ids are opaque and no spreadsheet has been at them.
fn cells<'r, const N: usize>(
    row: &'r PgRow,
    columns: &[Column; N],
    places: [Option<usize>; N],
) -> Result<[&'r str; N], String> {
    let mut cells = [""; N];
    for ((cell, column), place) in cells.iter_mut().zip(columns).zip(places) {
        let text = place.map(|place| row.try_get_unchecked::<Option<&str>, _>(place)).transpose();
        *cell = text.map_err(|error| error.to_string())?.flatten().unwrap_or_default();
        // PostgreSQL pads a char(n), and its own cast to text takes that off again.
        if place.is_some_and(|place| row.column(place).type_info().name() == "CHAR") {
            *cell = cell.trim_end_matches(' ');
        }
        if column.required && cell.is_empty() {
            return Err(format!(
                "a row has no {}; select it under that name, and never null",
                column.names[0]
            ));
        }
    }
    Ok(cells)
}

async fn read_position(db: &mut PgConnection, query: String) -> Result<Sequenced, SourceError> {
    let columns = [Column::id(&["publisher"]), Column::id(&["sequence"])];
    let row =
        db.fetch_one(AssertSqlSafe(query)).await.map_err(|error| invalid("position", error))?;
    let [publisher, sequence] = cells(&row, &columns, places(&row, &columns))
        .map_err(|problem| invalid("position", problem))?;
    let sequence =
        sequence.parse().map_err(|_| invalid("position", "sequence must be a whole number"))?;
    Ok(Sequenced { publisher: publisher.into(), sequence })
}

async fn read_query<const N: usize>(
    db: &mut PgConnection,
    query: Option<String>,
    shape: &Shape<N>,
    implied: &mut Implied,
    rows: &mut Rows,
) -> Result<(), SourceError> {
    let Some(query) = query else { return Ok(()) };
    let mut found = db.fetch(AssertSqlSafe(query));
    let mut known = None;
    while let Some(row) = found.try_next().await.map_err(|error| invalid(shape.name, error))? {
        let places = *known.get_or_insert_with(|| places(&row, &shape.columns));
        let converted =
            cells(&row, &shape.columns, places).and_then(|cells| implied.rows(shape, cells));
        for row in converted.map_err(|problem| invalid(shape.name, problem))? {
            rows.push(row).await?;
        }
    }
    Ok(())
}
