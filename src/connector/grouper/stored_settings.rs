//! The settings that Grouper keeps in its database. They go over those in its files.

use futures_util::TryStreamExt;

use super::names::{AUTO_REGISTER, NON_FLATTENED, WHEEL};
use super::properties::{Properties, REQUIREMENT, SCREEN, VETO};
use super::tables::Tables;

pub const TABLE: &str = "grouper_config";

impl Tables {
    /// Puts those that eligd has a use for into `properties`. False if the role may not read them.
    pub async fn read_settings(&mut self, properties: &mut Properties) -> sqlx::Result<bool> {
        if !self.may_read(TABLE).await? {
            return Ok(false);
        }
        // A later row replaces an earlier one. Of the files of texts, the English one counts.
        let sql = format!(
            "SELECT config_key, COALESCE(config_value, config_value_clob, '') FROM {TABLE} \
             WHERE config_encrypted = 'F' AND config_file_name = ANY($1) \
             AND EXISTS (SELECT 1 FROM unnest($2) start WHERE starts_with(config_key, start)) \
             ORDER BY array_position(ARRAY['BASE', 'INSTITUTION', 'ENVIRONMENT'], config_file_hierarchy::text)"
        );
        let files = ["grouper", "grouper-loader", "grouper.text.en.us"]
            .map(|name| format!("{name}.properties"));
        let starts =
            [REQUIREMENT, SCREEN, VETO, NON_FLATTENED, AUTO_REGISTER, WHEEL].map(String::from);
        let mut found = self.query::<(String, String), 2>(sql, [files.into(), starts.into()]);
        while let Some((key, value)) = found.try_next().await? {
            properties.set(&key, &value, TABLE, None);
        }
        Ok(true)
    }
}
