//! One eligd site beside a Grouper that the tests take turns with.

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use crate::server::{Grouper, manual_block};
pub use crate::support::*;

/// A test mostly waits, so two can run at once. Each Grouper ends with this process, since its
/// input does.
static GROUPERS: [Mutex<Option<Grouper>>; 2] = [const { Mutex::new(None) }; 2];

/// Waits for one that no other test is using.
fn take_grouper() -> MappedMutexGuard<'static, Grouper> {
    // One starts at a time, so that the second finds the database that the first has filled.
    static STARTING: Mutex<()> = Mutex::new(());
    loop {
        if let Some(free) = GROUPERS.iter().find_map(Mutex::try_lock) {
            return MutexGuard::map(free, |grouper| {
                grouper.get_or_insert_with(|| {
                    let _alone = STARTING.lock();
                    Grouper::start()
                })
            });
        }
        pause(20);
    }
}

/// Employees are the union of staff and faculty, and the folder `app` is for them. `u1` to `u4` are
/// staff, and in the wiki.
const CAMPUS: &str = "make('ref:employee', 'ref:staff', 'ref:faculty', 'app:wiki');
    join('ref:staff', 'u1', 'u2', 'u3', 'u4'); join('app:wiki', 'u1', 'u2', 'u3', 'u4');
    compose('ref:employee', 'union', 'ref:staff', 'ref:faculty'); markFolder('app', 'etc:employee')";

pub const ESB_SECRET: &str = "the publisher's: secret";
pub const ESB: &str = "feed = 'esb'\nesb_secret = \"the publisher's: secret\"";

pub struct Bridge {
    pub site: Site,
    pub grouper: MappedMutexGuard<'static, Grouper>,
}

impl Bridge {
    /// With nothing in Grouper, and no `[grouper]` table.
    pub fn empty(site: fn(&str) -> Site) -> Self {
        let mut grouper = take_grouper();
        grouper.run("reset()");
        Self { site: site(""), grouper }
    }

    pub fn campus() -> Self {
        Self::campus_on(Site::sqlite)
    }

    pub fn campus_on(site: fn(&str) -> Site) -> Self {
        let mut bridge = Self::empty(site);
        bridge.change(CAMPUS);
        bridge.configure(EMPLOYEE, "");
        bridge
    }

    /// `more` goes into the `[grouper]` table.
    pub fn configure(&self, settings: &str, more: &str) {
        let tables = self.grouper.tables(&format!("poll_every = '50ms'\n{more}"));
        self.site.configure(&format!(
            "start = 'snapshot'\nresend_after = '500ms'\n{settings}\n{tables}"
        ));
    }

    /// Runs a script in Grouper, and then Grouper's jobs.
    #[track_caller]
    pub fn change(&mut self, script: &str) {
        self.grouper.run(&format!("{script}; catchUp()"));
    }

    /// Starts eligd, and takes the first snapshot.
    pub fn start(&self) -> Instance {
        let instance = self.site.spawn();
        instance.wait_for_log("following Grouper's change log");
        self.snapshot();
        self.site.wait_for_owners(&[&instance]);
        instance
    }

    /// Returns how many rows it added, updated and deleted.
    pub fn snapshot(&self) -> [u64; 3] {
        self.site.run(&["snapshot", "--force"]).ok();
        until("the doubts to clear", || self.site.list(&["doubts"]).is_empty());
        let runs = self.site.list(&["runs"]);
        let run = runs.iter().find(|run| run["kind"] == "snapshot").unwrap();
        ["added", "updated", "deleted"].map(|count| run[count].as_u64().unwrap())
    }

    /// Sets up the manual's ESB consumer, and returns the script that runs it.
    pub fn add_esb_consumer(&mut self, instance: &Instance) -> String {
        // A consumer with a new name starts at the end of the change log.
        let name = format!("eligd{}", fastrand::u32(..));
        let lines = manual_block("properties", "EsbHttpPublisher")
            .replace("consumer.eligd.", &format!("consumer.{name}."))
            .replace("https://eligd.example.edu", &instance.url)
            .replace("the value of esb_secret", ESB_SECRET);
        let job = format!("runJob('CHANGE_LOG_consumer_{name}')");
        self.grouper.run(&format!("setForJobs({lines:?}); {job}"));
        job
    }

    /// Waits until the poller has published all of the change log.
    pub fn wait_for_feed(&self) {
        let last = self.grouper.sql("SELECT MAX(sequence_number) FROM grouper_change_log_entry");
        until("the feed to reach the end", || {
            self.site.sql("SELECT state FROM jobs WHERE name = 'grouper feed'") == last
        });
    }

    /// Waits until a group has exactly these members.
    #[track_caller]
    pub fn expect_members(&self, group: &str, ids: &[&str]) {
        until(&format!("{group} to have {ids:?}"), || self.grouper.members(group) == ids);
    }

    /// Waits for eligd to remove these, and has Grouper log that.
    #[track_caller]
    pub fn confirm(&mut self, ids: &[&str]) {
        for id in ids {
            self.site.wait_for_outcome(id, "deleteMember: SUCCESS");
        }
        self.grouper.run("catchUp()");
        for id in ids {
            until("the removal to be confirmed", || self.case_of(id)["state"] == "confirmed");
        }
    }

    /// A subject's newest case.
    pub fn case_of(&self, id: &str) -> Value {
        self.site.list(&["removals", "--subject", id]).into_iter().next().unwrap_or_default()
    }

    #[track_caller]
    pub fn wait_for_doubt(&self, part: &str) {
        until(&format!("a doubt about {part:?}"), || {
            self.site.list(&["doubts"]).iter().any(|it| text(&it["cause"]).contains(part))
        });
    }

    /// Waits until the feed's last `groupSaved` for a group has this value under a key.
    #[track_caller]
    pub fn wait_for_saved(&self, group: &str, key: &str, value: Value) {
        until(&format!("{group} to be saved with {key} {value}"), || {
            let events = self.site.kafka.read::<pb::Event>("structure");
            let last = events.iter().rfind(|it| it["groupSaved"]["name"] == group);
            last.is_some_and(|it| it["publisher"] == "grouper" && it["groupSaved"][key] == value)
        });
    }

    /// How many calls the web services have taken.
    pub fn calls(&mut self) -> u64 {
        self.grouper.value("Door.CALLS.get()").as_u64().unwrap()
    }

    /// Runs `body` while eligd's role may not read a table.
    pub fn without_grant(&mut self, table: &str, body: impl FnOnce(&mut Self)) {
        let role = url::Url::parse(&self.grouper.reader_url).unwrap().username().to_owned();
        self.grouper.sql(&format!("REVOKE SELECT ON {table} FROM {role}"));
        let ended = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| body(self)));
        self.grouper.sql(&format!("GRANT SELECT ON {table} TO {role}"));
        if let Err(panic) = ended {
            std::panic::resume_unwind(panic);
        }
    }

    pub fn exempt(&self, subject: &str) {
        let terms = ["--requirement", "employee", "--reason", "a visitor", "--expires", "30d"];
        self.site.run(&[&["exemptions", "add", subject], &terms[..]].concat()).ok();
    }
}
