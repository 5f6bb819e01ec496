//! The database's URL, its server's settings and its roles.
