//! Private servers, for tests that stop them or need another kind.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

#[track_caller]
pub fn variable(name: &str) -> String {
    std::env::var(name)
        .unwrap_or_else(|_| panic!("{name} is not set; run the tests with scripts/test"))
}

pub fn script(args: &[&str]) -> String {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("scripts/server");
    let output = Command::new(script).args(args).output().unwrap();
    assert!(output.status.success(), "{args:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().into()
}

pub struct Server {
    kind: &'static str,
    folder: TempDir,
    pub address: String,
}

impl Server {
    /// `kafka`, `noida` or `postgres`.
    pub fn start(kind: &'static str) -> Self {
        let folder = tempfile::Builder::new()
            .permissions(PermissionsExt::from_mode(0o755))
            .tempdir()
            .unwrap();
        let mut server = Self { kind, folder, address: String::new() };
        server.address = server.restart();
        server
    }

    pub fn folder(&self) -> &str {
        self.folder.path().to_str().unwrap()
    }

    pub fn restart(&self) -> String {
        script(&["start", self.kind, self.folder()])
    }

    pub fn kill(&self) {
        script(&["kill", self.kind, self.folder()]);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        script(&["stop", self.kind, self.folder()]);
    }
}

pub fn python() -> String {
    format!("{}/venv/bin/python", variable("ELIGD_TOOLS"))
}

/// A process that is killed when this is dropped.
pub struct Helper(pub std::process::Child);

impl Helper {
    /// Also returns the first line that it prints.
    pub fn start(command: &mut Command) -> (Self, String) {
        let mut helper = Self(command.stdout(std::process::Stdio::piped()).spawn().unwrap());
        let mut line = String::new();
        std::io::BufRead::read_line(
            &mut std::io::BufReader::new(helper.0.stdout.as_mut().unwrap()),
            &mut line,
        )
        .unwrap();
        assert!(!line.is_empty(), "{command:?} ended early");
        (helper, line.trim().into())
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// A loopback port that nothing listens on now.
pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}
