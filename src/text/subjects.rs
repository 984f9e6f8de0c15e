//! A loader's list of subjects: a table with a header, or one subject on each line.

use super::lines::{FileError, Lines};
use super::table::{Column, Table};

const SOURCE: Column = Column::id(&["source", "subject_source", "source_id"]);
const ID: Column = Column::id(&["id", "subject_id", "subject"]);

/// Returns each subject's source and id. `source` stands in where the file names none.
pub fn read_subjects(
    lines: Lines,
    source: Option<&str>,
    max: usize,
) -> Result<Vec<(String, String)>, FileError> {
    let name = lines.name().to_owned();
    let text = lines.into_text()?;
    let reopen = |text: &str| Lines::new(&name, std::io::Cursor::new(text.to_owned()));
    let columns = [SOURCE.optional(), ID];
    let has_header = text
        .lines()
        .take(30)
        .any(|line| line.split([',', ';', '\t', '|']).any(|cell| ID.matches(cell)));
    let mut table = if has_header {
        Table::open(reopen(&text)?, columns)?
    } else {
        Table::headless(reopen(&text)?, columns)
    };
    let mut subjects = Vec::new();
    while let Some([own, id]) = table.read()? {
        let subject = match (own, source) {
            ("", Some(source)) => Ok((source, id)),
            ("", None) => id
                .split_once('/')
                .ok_or_else(|| format!("{id:?} has no source; write SOURCE/ID, or use --source")),
            _ => Ok((own, id)),
        };
        let subject =
            subject.and_then(|(source, id)| Ok((source.to_owned(), ID.clean(id)?.to_owned())));
        subjects.push(subject.map_err(|problem| table.error(problem))?);
        if subjects.len() > max {
            return Err(table.error(format!("the list has over {max} subjects; split it")));
        }
    }
    Ok(subjects)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &'static str, source: Option<&str>) -> Result<String, String> {
        let subjects = read_subjects(Lines::new("f", text.as_bytes()).unwrap(), source, 2);
        subjects.map(|subjects| format!("{subjects:?}")).map_err(|error| error.to_string())
    }

    #[test]
    fn every_shape_of_list_gives_the_same_subjects() {
        for (text, source) in [
            ("ldap/007\r\n\r\nldap/u2\r\n", None),
            ("007\n\"u2\"", Some("ldap")),
            ("Candidates\nID;Source\n007;ldap\nu2;ldap", None),
            ("subject_id,name\n007,a\nu2,b", Some("ldap")),
        ] {
            assert_eq!(
                read(text, source).unwrap(),
                r#"[("ldap", "007"), ("ldap", "u2")]"#,
                "{text:?}"
            );
        }
    }

    #[test]
    fn doubtful_lists_are_refused() {
        assert!(read("u1", None).unwrap_err().starts_with("f, line 1: \"u1\" has no source"));
        assert!(read("ldap/1.2E+07", None).unwrap_err().contains("spreadsheet"));
        assert!(read("ldap,u1", Some("ldap")).unwrap_err().contains("header"));
        assert!(read("a/1\na/2\na/3", None).unwrap_err().contains("over 2"));
    }
}
