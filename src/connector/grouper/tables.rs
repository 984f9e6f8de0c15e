//! What Grouper's tables say now. All of a transaction's answers are from the same moment.

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Executor, FromRow, PgConnection};

use super::entry::{MARKERS, Member, Path, TYPE_NAME, operation};
use crate::config::GrouperConfig;
use crate::engine::{Composite, Owner, Population};
use crate::snapshot::begin_read_only;
use crate::wire::pb::{self, event::Change};

pub type Found<'a, T> = BoxStream<'a, sqlx::Result<T>>;

/// The table also holds privileges, other lists, and memberships outside their dates.
pub const MEMBERSHIPS: &str = "grouper_memberships m \
    JOIN grouper_fields f ON f.id = m.field_id AND f.name = 'members' AND f.type = 'list' \
        AND m.enabled = 'T' AND m.owner_group_id IS NOT NULL \
    JOIN grouper_members s ON s.id = m.member_id";

const ASSIGNMENTS: &str = "grouper_attribute_assign a \
    JOIN grouper_attribute_def_name n ON n.id = a.attribute_def_name_id AND a.enabled = 'T'";

/// Which rows to read: all, or those of these ids.
pub type Ids = Option<Vec<String>>;

fn among(column: &str, ids: &Ids) -> String {
    ids.as_ref().map_or("TRUE".into(), |_| format!("{column} = ANY($1)"))
}

pub enum Whose<'a> {
    All,
    Group(&'a str),
    Subject { source: &'a str, id: &'a str },
    These(Vec<&'a Member>),
}

/// True of a group `g` that a population is made of. It takes [`bounds`] as `$1`.
pub const IN_POPULATION: &str =
    "g.enabled = 'T' AND (g.name = $1[1] OR starts_with(g.name, $1[2]))";

pub fn bounds(population: &Population) -> Vec<String> {
    match population {
        Population::Group(name) => vec![name.clone()],
        Population::Folder(name) => vec![String::new(), format!("{name}:")],
    }
}

/// Reads the present state from Grouper's database.
pub struct Tables {
    db: PgConnection,
    root: String,
}

impl Tables {
    /// Connects, and begins a transaction.
    pub async fn open(config: &GrouperConfig) -> sqlx::Result<Self> {
        let db = begin_read_only(&config.database_url).await?;
        Ok(Self { db, root: config.root_folder.clone() })
    }

    pub async fn begin(&mut self) -> sqlx::Result<()> {
        self.db.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await.map(drop)
    }

    pub async fn end(&mut self) -> sqlx::Result<()> {
        self.db.execute("ROLLBACK").await.map(drop)
    }

    /// `sql` is made of constants alone. Each list is one parameter, of the type `text[]`.
    pub fn query<T, const N: usize>(&mut self, sql: String, lists: [Vec<String>; N]) -> Found<'_, T>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin + 'static,
    {
        let query = sqlx::query_as(AssertSqlSafe(sql));
        lists.into_iter().fold(query, |query, list| query.bind(list)).fetch(&mut self.db)
    }

    pub fn connection(&mut self) -> &mut PgConnection {
        &mut self.db
    }

    pub fn groups(&mut self, ids: Ids) -> Found<'_, pb::GroupSaved> {
        let sql = format!(
            "SELECT g.id, g.name, g.enabled IS NOT DISTINCT FROM 'F', ARRAY( \
                SELECT marker.kind FROM {ASSIGNMENTS} \
                    JOIN unnest($2, $3) marker(name, kind) ON marker.name = n.name \
                    WHERE a.owner_group_id = g.id AND a.attribute_assign_type = 'group' \
                UNION SELECT v.value_string::text FROM {ASSIGNMENTS} \
                    JOIN grouper_attribute_assign marker ON marker.id = a.owner_attribute_assign_id \
                    JOIN grouper_attribute_assign_value v ON v.attribute_assign_id = a.id \
                    WHERE marker.owner_group_id = g.id AND marker.enabled = 'T' \
                        AND n.name = $4[1] AND v.value_string <> '' \
                UNION SELECT 'exclude' FROM grouper_composites c \
                    WHERE c.right_factor = g.id AND lower(c.type) = 'complement' \
                ORDER BY 1) \
             FROM grouper_groups g WHERE {}",
            among("g.id", &ids)
        );
        let markers = MARKERS.iter().map(|&(name, kind)| (self.root.clone() + name, kind.into()));
        let (names, kinds) = markers.unzip();
        let lists = [ids.unwrap_or_default(), names, kinds, vec![self.root.clone() + TYPE_NAME]];
        let saved = |(id, name, disabled, types)| pb::GroupSaved {
            id,
            name,
            types,
            disabled,
            managers: vec![],
        };
        self.query(sql, lists).map_ok(saved).boxed()
    }

    pub async fn group(&mut self, id: &str) -> sqlx::Result<Option<pb::GroupSaved>> {
        Ok(self.groups(Some(vec![id.into()])).try_collect::<Vec<_>>().await?.pop())
    }

    /// Those of these groups that are disabled or gone.
    pub async fn dead_groups(&mut self, ids: Vec<String>) -> sqlx::Result<Vec<String>> {
        let sql = "SELECT DISTINCT wanted.id FROM unnest($1) wanted(id) \
                   LEFT JOIN grouper_groups g ON g.id = wanted.id WHERE g.id IS NULL OR g.enabled = 'F'";
        self.query(sql.into(), [ids]).map_ok(|(id,)| id).try_collect().await
    }

    /// The group that an assignment is on, directly or through another assignment.
    pub async fn group_under(&mut self, assignment: &str) -> sqlx::Result<Option<String>> {
        let sql = "SELECT COALESCE(a.owner_group_id, b.owner_group_id) FROM grouper_attribute_assign a \
                   LEFT JOIN grouper_attribute_assign b ON b.id = a.owner_attribute_assign_id WHERE a.id = $1";
        let found = sqlx::query_scalar(sql).bind(assignment).fetch_optional(&mut self.db).await?;
        Ok(found.flatten())
    }

    pub fn folders(&mut self) -> Found<'_, Change> {
        let found = self.query("SELECT id, name FROM grouper_stems WHERE name <> ''".into(), []);
        found.map_ok(|(id, name)| Change::FolderSaved(pb::FolderSaved { id, name })).boxed()
    }

    /// Each with its group.
    pub fn composites(&mut self, groups: Ids) -> Found<'_, (String, Composite<String>)> {
        let sql = format!(
            "SELECT owner, type, left_factor, right_factor FROM grouper_composites WHERE {}",
            among("owner", &groups)
        );
        let defined = |row: sqlx::Result<(String, String, String, String)>| {
            let (group, kind, left, right) = row?;
            let unknown = || sqlx::Error::Decode(format!("{group} is a {kind:?} composite").into());
            let operation = operation(&kind).ok_or_else(unknown)?;
            Ok((group, Composite { operation, left, right }))
        };
        self.query(sql, [groups.unwrap_or_default()]).map(defined).boxed()
    }

    /// Attributes on groups and folders.
    pub fn assignments(&mut self, owners: Ids) -> Found<'_, (String, Owner)> {
        let select = |kind: &str| {
            let column = format!("a.owner_{kind}_id");
            format!(
                "SELECT DISTINCT n.name, {column}, '{kind}' = 'group' FROM {ASSIGNMENTS} \
                 WHERE a.attribute_assign_type = '{kind}' AND {}",
                among(&column, &owners)
            )
        };
        let sql = format!("{} UNION ALL {}", select("group"), select("stem"));
        let owned = |(attribute, id, is_group)| {
            (attribute, if is_group { Owner::Group(id) } else { Owner::Folder(id) })
        };
        self.query(sql, [owners.unwrap_or_default()]).map_ok(owned).boxed()
    }

    /// Immediate and composite memberships, each with its subject's description and address.
    pub fn members(&mut self, whose: Whose<'_>) -> Found<'_, (Member, pb::Subject)> {
        let one = |text: &str| vec![text.to_owned()];
        let (filter, lists) = match whose {
            Whose::All => ("TRUE", Default::default()),
            Whose::Group(id) => ("m.owner_group_id = $1[1]", [one(id), vec![], vec![]]),
            Whose::Subject { source, id } => (
                "s.subject_source = $2[1] AND s.subject_id = $3[1]",
                [vec![], one(source), one(id)],
            ),
            Whose::These(members) => {
                let cells = members
                    .iter()
                    .map(|member| (member.group.clone(), member.source.clone(), member.id.clone()));
                let (groups, sources, ids) = cells.collect();
                let filter = "(m.owner_group_id, s.subject_source, s.subject_id) \
                              IN (SELECT * FROM unnest($1, $2, $3))";
                (filter, [groups, sources, ids])
            }
        };
        let sql = format!(
            "SELECT m.owner_group_id, s.subject_source, s.subject_id, m.mship_type = 'immediate', \
                COALESCE(s.description, s.name, ''), COALESCE(s.email0, '') \
             FROM {MEMBERSHIPS} WHERE m.mship_type IN ('immediate', 'composite') AND {filter}"
        );
        let described = |(group, source, id, immediate, description, email)| {
            let path = if immediate { Path::Immediate } else { Path::Composite };
            let member = Member { group, source, id, path };
            let subject = pb::Subject { description, email, ..member.subject() };
            (member, subject)
        };
        self.query(sql, lists).map_ok(described).boxed()
    }

    /// The same, as the events that add them.
    pub fn additions(&mut self, whose: Whose<'_>) -> Found<'_, Change> {
        let added =
            |(member, subject): (Member, _)| std::future::ready(Ok(member.change(true, subject)));
        self.members(whose).try_filter_map(added).boxed()
    }

    /// Whether any enabled group makes up this population.
    pub async fn has_population(&mut self, population: &Population) -> sqlx::Result<bool> {
        let sql = format!("SELECT EXISTS (SELECT 1 FROM grouper_groups g WHERE {IN_POPULATION})");
        let found = sqlx::query_scalar(AssertSqlSafe(sql)).bind(bounds(population));
        found.fetch_one(&mut self.db).await
    }
}
