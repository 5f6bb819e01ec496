//! The meaning of URLs and variables. None of these tests connects.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use proptest::prelude::*;

use super::settings::Settings;
use super::tls::{Pem, TlsMode};

/// Reads `url` with these variables, and with a home folder that does not exist.
fn try_read(url: &str, variables: &[(&str, &str)]) -> Result<Settings, String> {
    let environment = |wanted: &str| {
        let mut all = variables.iter().chain(&[("HOME", "/nonexistent")]);
        let (_, value) = all.find(|(name, _)| *name == wanted)?;
        Some((*value).to_owned())
    };
    Settings::read(url, &environment)
}

fn read(url: &str, variables: &[(&str, &str)]) -> Settings {
    try_read(url, variables).unwrap()
}

/// Describes each endpoint as `user password host port database`, with `-` for what is missing.
fn logins(url: &str, variables: &[(&str, &str)]) -> String {
    let settings = read(url, variables);
    let user = &settings.user;
    let database = settings.database.as_deref().unwrap_or("-");

    let mut logins = Vec::new();
    for endpoint in &settings.endpoints {
        let password = endpoint.password.as_deref().unwrap_or("-");
        let place = format!("{} {}", endpoint.host, endpoint.port);
        logins.push(format!("{user} {password} {place} {database}"));
    }
    logins.join(", ")
}

#[test]
fn a_url_names_the_login_in_its_parts_or_in_parameters() {
    let cases = [
        ("postgres://u:p@db/sms", "u p db 5432 sms"),
        ("postgresql://u@db:6432", "u - db 6432 -"),
        ("postgres://u%40x:p%2F%23@db/a%20b", "u@x p/# db 5432 a b"),
        ("postgres://u:p@s:s@db/sms", "u p@s:s db 5432 sms"),
        ("postgres://u:100%@db/sms", "u 100% db 5432 sms"),
        ("postgres://u:p\n@db/sms\n", "u p db 5432 sms"),
        ("postgres://u:p@db/my@sms", "u p db 5432 my@sms"),
        ("postgres://u@[::1]:5433/sms", "u - ::1 5433 sms"),
        ("postgres://u@db/sms?host=::1", "u - ::1 5432 sms"),
        ("postgres://u@%2Frun%2Fpg:1/sms", "u - /run/pg 1 sms"),
        ("postgres://u@db/sms?host=/run/pg", "u - /run/pg 5432 sms"),
        ("postgres://u@/sms?host=/run/pg", "u - /run/pg 5432 sms"),
        ("postgres://db:1?user=u@x&password=p@s", "u@x p@s db 1 -"),
        (
            "postgres://a:b@c:1/d?user=u&password=p&host=db&port=2&dbname=sms",
            "u p db 2 sms",
        ),
        (
            "postgres://u@one:1,[::2],three/sms?port=3",
            "u - one 1 sms, u - ::2 3 sms, u - three 3 sms",
        ),
    ];

    for (url, expected) in cases {
        assert_eq!(logins(url, &[]), expected, "{url}");
    }
}

#[test]
fn variables_supply_what_the_url_leaves_out() {
    let variables = [
        ("PGUSER", "ann"),
        ("PGPASSWORD", "secret"),
        ("PGHOST", "/run/pg"),
        ("PGPORT", "7"),
        ("PGDATABASE", "mail"),
    ];
    let cases = [
        ("postgres://", "ann secret /run/pg 7 mail"),
        ("postgres://u:@db/", "u secret db 7 mail"),
        ("postgres://u:p@db:1/sms", "u p db 1 sms"),
    ];

    for (url, expected) in cases {
        assert_eq!(logins(url, &variables), expected, "{url}");
    }
}

#[test]
fn server_options_are_joined_in_order() {
    let url = "postgres://db?options=-c%20b%3D2&options[search_path]=a,+b";

    let settings = read(url, &[("PGOPTIONS", "-c a=1")]);

    let expected = r"-c a=1 -c b=2 -c search_path=a,\ b";
    assert_eq!(settings.options.unwrap(), expected);
}

#[test]
fn tls_parameters_have_several_spellings() {
    let path = |pem: Option<Pem>| match pem {
        Some(Pem::File(path)) => path.display().to_string(),
        _ => panic!("no file is named"),
    };
    let queries = [
        "sslmode=verify-ca&sslrootcert=a&sslcert=b&sslkey=c",
        "ssl-mode=VERIFY-CA&ssl-root-cert=a&ssl-cert=b&ssl-key=c",
        "sslmode=Verify-Ca&ssl-ca=a&sslcert=b&sslkey=c",
    ];

    for query in queries {
        let variables = [("PGSSLMODE", "disable"), ("PGSSLKEY", "other")];
        let tls = read(&format!("postgres://db?{query}"), &variables).tls;

        assert_eq!(tls.mode, TlsMode::VerifyCa);
        let files = [tls.authorities, tls.client_certificate, tls.client_key];
        assert_eq!(files.map(path), ["a", "b", "c"]);
    }
}

#[test]
fn whatever_is_ignored_draws_a_warning_without_its_value() {
    let url = "postgres://db?connect_timeout=9&password=a&hunter2&sslrootcert=ca.pem";

    let settings = read(url, &[("PGPORT", "x"), ("PGSSLMODE", "y")]);

    assert_eq!(settings.endpoints[0].port, 5432);
    assert_eq!(settings.tls.mode, TlsMode::Prefer);
    let subjects = [
        "PGPORT",
        "PGSSLMODE",
        "connect_timeout",
        "unknown parameter",
        "sslrootcert",
    ];
    assert_eq!(settings.warnings.len(), subjects.len());
    for (warning, subject) in settings.warnings.iter().zip(subjects) {
        assert!(warning.contains(subject), "{warning}");
        assert!(!warning.contains("hunter2"), "{warning}");
    }
}

#[test]
fn a_wrong_parameter_is_named() {
    let cases = [
        ("db?sslmode=on", "sslmode must be"),
        ("db?port=65536", "port must be"),
        ("db?hostaddr=db", "hostaddr must be"),
        ("a,b?hostaddr=::1", "several hosts"),
        ("a,,b", "empty entry"),
        ("db:x", "invalid port"),
    ];

    for (rest, expected) in cases {
        let error = try_read(&format!("postgres://{rest}"), &[]).err().unwrap();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn the_password_files_are_searched_unless_a_password_is_given() {
    let home = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str, mode| {
        let path = home.path().join(name);
        std::fs::write(&path, text).unwrap();
        std::fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
        path.display().to_string()
    };
    let lines = "one:*:*:u:home\ntwo:*:u:u:second\nlocalhost:*:*:u:local\n[\\:\\:1]:*:*:u:six";
    write(".pgpass", lines, 0o600);
    let named = write("named", "one:*:*:u:named", 0o600);
    let readable = write("readable", "one:*:*:u:readable", 0o644);
    let home = ("HOME", home.path().to_str().unwrap());

    let cases = [
        ("u@one,two", "u named one 5432 -, u second two 5432 -"),
        ("u:given@one", "u given one 5432 -"),
        ("u@[::1]", "u six ::1 5432 -"),
        ("u@%2Frun", "u local /run 5432 -"),
    ];
    for (rest, expected) in cases {
        let variables = [home, ("PGPASSFILE", &named)];
        assert_eq!(logins(&format!("postgres://{rest}"), &variables), expected);
    }

    let settings = read("postgres://u@one", &[home, ("PGPASSFILE", &readable)]);
    assert_eq!(settings.endpoints[0].password.as_deref(), Some("home"));
    assert!(settings.warnings[0].contains("chmod 600"));
}

proptest! {
    #![proptest_config(crate::model::seeded())]

    #[test]
    fn an_encoded_password_is_read_as_it_was(password in r"([@#/?%:,]|\PC){1,12}") {
        let encoded = utf8_percent_encode(&password, NON_ALPHANUMERIC);

        let read = logins(&format!("postgres://u:{encoded}@db/sms"), &[]);

        prop_assert_eq!(read, format!("u {password} db 5432 sms"));
    }

    #[test]
    fn an_unencoded_password_works_or_is_refused_or_is_kept_out_of_messages(
        password in "([@#/?:,=&]|ZZ|77){1,8}",
        tail in "(|/sms|:5433/sms)",
    ) {
        match try_read(&format!("postgres://u:{password}@db{tail}"), &[]) {
            Ok(settings) if settings.may_hold_stray_password => {
                prop_assert!(!settings.warnings.concat().contains("ZZ"));
            }
            Ok(settings) => {
                prop_assert_eq!(&settings.endpoints[0].host, "db");
                prop_assert_eq!(settings.endpoints[0].password.as_ref(), Some(&password));
            }
            Err(error) => {
                prop_assert!(error.contains("%40"), "{}", error);
                prop_assert!(!error.contains("ZZ") && !error.contains("77"), "{}", error);
            }
        }
    }

    #[test]
    fn any_text_gives_an_endpoint_or_an_error(rest in r"([@#/?:,=&%\[\]]|host=|\PC){0,16}") {
        match try_read(&format!("postgres://{rest}"), &[]) {
            Ok(settings) => prop_assert!(!settings.endpoints.is_empty()),
            Err(error) => prop_assert!(!error.is_empty()),
        }
    }
}
