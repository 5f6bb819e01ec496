//! What a `postgres://` URL, the `PG...` variables and the password file say together.
//!
//! A query parameter overrides the rest of the URL, and the URL overrides the variables.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use super::password_file::{Login, PasswordFile};
use super::tls::{Pem, TlsSettings};
use super::url::{ENCODING_ADVICE, HostAndPort, UrlParts};

const DEFAULT_PORT: u16 = 5432;
/// The folders in which Debian, macOS and a build from source put the server's Unix socket.
const SOCKET_FOLDERS: [&str; 3] = ["/var/run/postgresql", "/private/tmp", "/tmp"];
/// The parameters of libpq and of other drivers that are often found in URLs, and have no effect.
const IGNORED_PARAMETERS: [&str; 13] = [
    "application_name",
    "channel_binding",
    "client_encoding",
    "connect_timeout",
    "gssencmode",
    "keepalives",
    "load_balance_hosts",
    "passfile",
    "sslcrl",
    "sslnegotiation",
    "sslpassword",
    "statement-cache-capacity",
    "target_session_attrs",
];

/// Looks up an environment variable.
pub type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// One place at which the server may be listening.
pub struct Endpoint {
    /// A host name, an IP address, or the folder of a Unix socket.
    pub host: String,
    pub port: u16,
    /// The password for this endpoint. The password file can give each endpoint its own.
    pub password: Option<String>,
}

impl Endpoint {
    pub fn is_unix_socket(&self) -> bool {
        self.host.starts_with('/')
    }
}

/// Everything that is needed to connect. It has no `Debug`, because it holds passwords.
#[derive(Default)]
pub struct Settings {
    /// The endpoints, of which there is at least one.
    pub endpoints: Vec<Endpoint>,
    /// `hostaddr`: the address to connect to instead of looking up the host's name.
    pub address: Option<IpAddr>,
    pub user: String,
    /// The database's name. With `None`, the server takes the user's name.
    pub database: Option<String>,
    /// Command-line options for the server, such as `-c search_path=sms`.
    pub options: Option<String>,
    pub tls: TlsSettings,
    /// Whether pieces of a password that was not percent-encoded may have been taken for the host,
    /// the port or the database. No message may then quote those.
    pub may_hold_stray_password: bool,
    /// What was ignored, for the log.
    pub warnings: Vec<String>,
}

impl Settings {
    /// Reads `url`. An error quotes no part of it.
    pub fn read(url: &str, environment: Environment) -> Result<Self, String> {
        let url = UrlParts::parse(url)?;
        let has_late_at_sign = url.has_late_at_sign;

        let mut draft = Draft::from_environment(environment);
        match draft.apply_url(url) {
            Ok(()) => draft.finish(environment),
            Err(problem) if has_late_at_sign => Err(format!("{problem}; {ENCODING_ADVICE}")),
            Err(problem) => Err(problem),
        }
    }
}

/// The settings while they are being read, before the endpoints are known.
#[derive(Default)]
struct Draft {
    settings: Settings,
    hosts: Vec<HostAndPort>,
    /// The folder of a Unix socket that the URL names. It overrides `hosts`.
    socket: Option<String>,
    /// The port of the hosts that have none of their own.
    port: u16,
    password: Option<String>,
}

impl Draft {
    fn from_environment(environment: Environment) -> Self {
        let mut draft = Self {
            port: DEFAULT_PORT,
            password: environment("PGPASSWORD"),
            ..Self::default()
        };

        let checked_variables = [
            ("PGPORT", "port"),
            ("PGHOSTADDR", "hostaddr"),
            ("PGSSLMODE", "sslmode"),
        ];
        for (variable, parameter) in checked_variables {
            if let Some(value) = environment(variable)
                && let Err(problem) = draft.apply_parameter(parameter, value)
            {
                draft.warn(format!("{variable} is ignored: {problem}"));
            }
        }

        let hosts = environment("PGHOST").unwrap_or_else(|| default_host(draft.port));
        draft.hosts = host_list(&hosts);

        let settings = &mut draft.settings;
        settings.user = environment("PGUSER").unwrap_or_else(system_user);
        settings.database = environment("PGDATABASE");
        settings.options = environment("PGOPTIONS");
        settings.tls.authorities = environment("PGSSLROOTCERT").map(Pem::from_variable);
        settings.tls.client_certificate = environment("PGSSLCERT").map(Pem::from_variable);
        settings.tls.client_key = environment("PGSSLKEY").map(Pem::from_variable);
        draft
    }

    fn apply_url(&mut self, url: UrlParts) -> Result<(), String> {
        if let [only] = url.hosts.as_slice() {
            self.set_host(only.host.clone());
            self.port = only.port.unwrap_or(self.port);
        } else if !url.hosts.is_empty() {
            self.hosts = url.hosts;
        }

        if let Some(user) = url.user {
            self.settings.user = user;
        }
        if let Some(password) = url.password {
            self.password = Some(password);
        }
        if let Some(database) = url.database {
            self.settings.database = Some(database);
        }
        self.settings.may_hold_stray_password = url.may_hold_stray_password;

        for (name, value) in url.parameters {
            self.apply_parameter(&name, value)?;
        }
        Ok(())
    }

    fn apply_parameter(&mut self, name: &str, value: String) -> Result<(), String> {
        let tls = &mut self.settings.tls;
        match name {
            "host" => self.set_host(value),
            "hostaddr" => {
                let address = value.parse().or(Err("hostaddr must be an IP address"))?;
                self.settings.address = Some(address);
            }
            "port" => self.port = value.parse().or(Err("port must be a number up to 65535"))?,
            "dbname" => self.settings.database = Some(value),
            "user" => self.settings.user = value,
            "password" => self.password = Some(value),
            "sslmode" | "ssl-mode" => tls.mode = value.parse()?,
            "sslrootcert" | "ssl-root-cert" | "ssl-ca" => {
                tls.authorities = Some(Pem::File(value.into()));
            }
            "sslcert" | "ssl-cert" => tls.client_certificate = Some(Pem::File(value.into())),
            "sslkey" | "ssl-key" => tls.client_key = Some(Pem::File(value.into())),
            "options" => self.add_options(&value),
            _ => match server_setting_in(name) {
                Some(setting) => {
                    // The server splits its options at each space that has no backslash before it.
                    let assignment = format!("{setting}={value}");
                    let escaped = assignment.replace('\\', r"\\").replace(' ', r"\ ");
                    self.add_options(&format!("-c {escaped}"));
                }
                None => self.ignore_parameter(name, &value),
            },
        }
        Ok(())
    }

    fn set_host(&mut self, host: String) {
        if host.starts_with('/') {
            self.socket = Some(host);
        } else if !host.is_empty() {
            self.hosts = host_list(&host);
        }
    }

    fn add_options(&mut self, more: &str) {
        let options = self.settings.options.get_or_insert_default();
        if !options.is_empty() {
            options.push(' ');
        }
        options.push_str(more);
    }

    fn ignore_parameter(&mut self, name: &str, value: &str) {
        // An unencoded `?` in a password makes a parameter whose value ends with the `@HOST`.
        if value.contains('@') {
            self.settings.may_hold_stray_password = true;
        }

        // An unencoded `&` in `password=` makes a parameter of the rest of the password, so only a
        // well-known name is quoted.
        if IGNORED_PARAMETERS.contains(&name) {
            self.warn(format!(
                "the parameter {name} of the database URL is ignored"
            ));
        } else {
            self.warn("the database URL has an unknown parameter, which is ignored".to_owned());
        }
    }

    fn warn(&mut self, warning: String) {
        self.settings.warnings.push(warning);
    }

    fn finish(mut self, environment: Environment) -> Result<Settings, String> {
        if self.settings.address.is_some() && self.hosts.len() > 1 {
            return Err("hostaddr cannot be combined with several hosts".to_owned());
        }
        self.check_authorities();

        let files = self.read_password_files(environment);
        if self.socket.is_some() {
            self.hosts.truncate(1);
        }
        for listed in &self.hosts {
            let host = self.socket.as_ref().unwrap_or(&listed.host);
            let mut endpoint = Endpoint {
                host: host.trim_matches(['[', ']']).to_owned(),
                port: listed.port.unwrap_or(self.port),
                password: self.password.clone(),
            };
            if endpoint.password.is_none() {
                endpoint.password = self.find_password(&files, &listed.host, &endpoint);
            }
            self.settings.endpoints.push(endpoint);
        }
        Ok(self.settings)
    }

    fn check_authorities(&mut self) {
        let tls = &mut self.settings.tls;
        let Some(authorities) = &tls.authorities else {
            return;
        };

        // In libpq, the word `system` stands for the system's authorities.
        if matches!(authorities, Pem::File(path) if path == Path::new("system") && !path.exists()) {
            tls.authorities = None;
        }
        if !tls.mode.verifies_certificate() {
            let warning = "sslrootcert is ignored, and the database's certificate is not verified; \
                           set sslmode=verify-full";
            self.warn(warning.to_owned());
        }
    }

    /// Reads the file that `PGPASSFILE` names and `~/.pgpass`, unless the password is known.
    fn read_password_files(&mut self, environment: Environment) -> Vec<PasswordFile> {
        let mut files = Vec::new();
        if self.password.is_some() {
            return files;
        }

        let named = environment("PGPASSFILE").map(PathBuf::from);
        let home = environment("HOME").filter(|home| !home.is_empty());
        let home = home.map(PathBuf::from).or_else(std::env::home_dir);
        let in_home = home.map(|home| home.join(".pgpass"));
        for path in named.into_iter().chain(in_home) {
            match PasswordFile::read(&path) {
                Ok(file) => files.push(file),
                Err(error) => self.warn(format!("{} is ignored: {error}", path.display())),
            }
        }
        files
    }

    /// Looks for the host and the database as they were written, and then as libpq spells them:
    /// an IPv6 address without brackets, `localhost` for a socket, and the user's name for no
    /// database.
    fn find_password(
        &self,
        files: &[PasswordFile],
        written_host: &str,
        endpoint: &Endpoint,
    ) -> Option<String> {
        let user = &self.settings.user;
        let database = self.settings.database.as_deref();
        let login = |host, default_database| Login {
            host,
            port: endpoint.port,
            database: database.unwrap_or(default_database),
            user,
        };

        let mut logins = vec![login(written_host, ""), login(&endpoint.host, user)];
        if endpoint.is_unix_socket() {
            logins.push(login("localhost", user));
        }
        logins
            .iter()
            .find_map(|login| files.iter().find_map(|file| file.find(login)))
    }
}

/// Returns `NAME` if a parameter's name is `options[NAME]`.
fn server_setting_in(parameter: &str) -> Option<&str> {
    parameter.strip_prefix("options[")?.strip_suffix(']')
}

/// Splits a value of `host` or `PGHOST` at its commas.
fn host_list(hosts: &str) -> Vec<HostAndPort> {
    let without_port = |host: &str| HostAndPort {
        host: host.to_owned(),
        port: None,
    };

    if hosts.starts_with('/') {
        return vec![without_port(hosts)];
    }
    hosts.split(',').map(without_port).collect()
}

/// The folder of a local server's Unix socket if there is one, and otherwise `localhost`.
fn default_host(port: u16) -> String {
    let socket = format!(".s.PGSQL.{port}");
    let folder = SOCKET_FOLDERS
        .into_iter()
        .find(|folder| Path::new(folder).join(&socket).exists());
    folder.unwrap_or("localhost").to_owned()
}

/// The name of the user that runs this process. A container may run under a user id without one.
fn system_user() -> String {
    whoami::username().unwrap_or_else(|_| "unknown".to_owned())
}
