//! The SIP status codes that this server sends or acts on.

pub const OK: u16 = 200;
pub const BAD_REQUEST: u16 = 400;
pub const UNAUTHORIZED: u16 = 401;
pub const FORBIDDEN: u16 = 403;
pub const NOT_FOUND: u16 = 404;
pub const METHOD_NOT_ALLOWED: u16 = 405;
pub const NOT_ACCEPTABLE: u16 = 406;
pub const REQUEST_TIMEOUT: u16 = 408;
pub const UNSUPPORTED_URI_SCHEME: u16 = 416;
pub const BAD_EXTENSION: u16 = 420;
pub const INTERVAL_TOO_BRIEF: u16 = 423;
pub const TEMPORARILY_UNAVAILABLE: u16 = 480;
pub const CALL_DOES_NOT_EXIST: u16 = 481;
pub const BUSY_HERE: u16 = 486;
pub const NOT_ACCEPTABLE_HERE: u16 = 488;
pub const BAD_EVENT: u16 = 489;
pub const SERVER_INTERNAL_ERROR: u16 = 500;
pub const SERVICE_UNAVAILABLE: u16 = 503;

/// Returns the reason phrase of a status code that this server sends.
pub fn reason_phrase(status: u16) -> &'static str {
    match status {
        OK => "OK",
        BAD_REQUEST => "Bad Request",
        UNAUTHORIZED => "Unauthorized",
        FORBIDDEN => "Forbidden",
        NOT_FOUND => "Not Found",
        METHOD_NOT_ALLOWED => "Method Not Allowed",
        NOT_ACCEPTABLE => "Not Acceptable",
        UNSUPPORTED_URI_SCHEME => "Unsupported URI Scheme",
        BAD_EXTENSION => "Bad Extension",
        INTERVAL_TOO_BRIEF => "Interval Too Brief",
        CALL_DOES_NOT_EXIST => "Call/Transaction Does Not Exist",
        BUSY_HERE => "Busy Here",
        NOT_ACCEPTABLE_HERE => "Not Acceptable Here",
        BAD_EVENT => "Bad Event",
        SERVICE_UNAVAILABLE => "Service Unavailable",
        _ => "Server Internal Error",
    }
}
