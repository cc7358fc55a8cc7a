//! A Postgres cluster that one test may stop and start.

use std::{
    fs,
    net::TcpListener,
    os::unix::{
        fs::{MetadataExt, PermissionsExt},
        process::CommandExt,
    },
    path::PathBuf,
    process::{Command, Output},
};

use tempfile::TempDir;

/// Postgres refuses to run as root, which hands it to this user.
const NOBODY: u32 = 65534;

pub struct Cluster {
    programs: PathBuf,
    folder: TempDir,
    as_nobody: bool,
    port: u16,
}

impl Cluster {
    pub fn create() -> Self {
        let debian =
            fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten().map(|entry| entry.path().join("bin"));
        let path = std::env::var_os("PATH").unwrap_or_default();
        let programs = std::env::split_paths(&path).chain(debian).find(|folder| folder.join("initdb").exists());
        let programs = programs.expect("this test needs initdb and pg_ctl");

        let folder = tempfile::tempdir().unwrap();
        let as_nobody = folder.path().metadata().unwrap().uid() == 0;
        if as_nobody {
            std::os::unix::fs::chown(folder.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        // Below the ports that the system hands out, so that nothing takes it while the cluster is down.
        let port = (0..100)
            .map(|_| rand::random_range(20_000..30_000))
            .find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok());
        let cluster = Self { programs, folder, as_nobody, port: port.unwrap() };
        succeed(cluster.run("initdb", &["--auth=trust", "--username=postgres", "--no-sync", "--no-locale", "-EUTF8"]));
        cluster.start();
        cluster
    }

    pub fn url(&self) -> String {
        format!("postgres://postgres@127.0.0.1:{}/postgres", self.port)
    }

    pub fn start(&self) {
        // The machine stays up, so recovery need not wait for every file to reach the disk.
        let settings =
            format!("-p {} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off", self.port);
        succeed(self.run("pg_ctl", &["start", "--wait", "--log=log", "-o", &settings]));
    }

    /// Restarts it, to take only connections with TLS.
    pub fn demand_tls(&self, certificate: &str, key: &str) {
        self.stop("fast");
        let (access, settings) = ("hostssl all all 127.0.0.1/32 trust", "ssl = on");
        for (name, text) in [
            ("server.crt", certificate),
            ("server.key", key),
            ("pg_hba.conf", access),
            ("postgresql.auto.conf", settings),
        ] {
            let path = self.folder.path().join("data").join(name);
            fs::write(&path, text).unwrap();
            fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
            std::os::unix::fs::chown(&path, self.as_nobody.then_some(NOBODY), None).unwrap();
        }
        self.start();
    }

    pub fn stop(&self, mode: &str) {
        succeed(self.run("pg_ctl", &["stop", "--wait", "--mode", mode]));
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Output {
        let mut command = Command::new(self.programs.join(program));
        if self.as_nobody {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.args(arguments).current_dir(self.folder.path()).env("PGDATA", "data").output().unwrap()
    }
}

#[track_caller]
fn succeed(output: Output) {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.run("pg_ctl", &["stop", "--wait", "--mode", "immediate"]);
    }
}
