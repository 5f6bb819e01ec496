//! How vendors' platforms depart from standard Parlay X, in the ways that their clients rely on.

use crate::model::fault::FaultKind;
use crate::model::partner::Dialect;

/// The rules for writing responses, faults and notifications in one [`Dialect`].
pub struct DialectRules {
    /// The namespaces that replace those of Parlay X, if the vendor has its own.
    pub vendor_namespaces: Option<VendorNamespaces>,
    /// Whether a fault's `faultcode` is its id, such as `SVC0002`, and its `text` has `%1` and `%2`
    /// replaced by the fault's variables.
    pub has_bare_faults: bool,
    /// The faults to which this vendor's dialect gives an id and a text other than the standard's.
    pub vendor_faults: &'static [VendorFault],
    /// Whether an international number is written as `tel:+1555…` and not as `tel:1555…`.
    pub writes_plus_sign: bool,
    /// The namespace of `NotifySOAPHeader`, if notifications carry that header.
    pub notify_header_namespace: Option<&'static str>,
    /// The name of the first part of `notifySmsReception`, which holds the correlator.
    pub reception_correlator_element: &'static str,
}

pub struct VendorNamespaces {
    /// The URI prefix that all of this vendor's namespaces share.
    pub root: &'static str,
    /// The version, such as `v2_1`, that this vendor uses in every service's namespace.
    pub version: &'static str,
}

pub struct VendorFault {
    pub kind: FaultKind,
    pub id: &'static str,
    pub text: &'static str,
}

const STANDARD: DialectRules = DialectRules {
    vendor_namespaces: None,
    has_bare_faults: false,
    vendor_faults: &[],
    writes_plus_sign: true,
    notify_header_namespace: None,
    reception_correlator_element: "correlator",
};

const HUAWEI: DialectRules = DialectRules {
    has_bare_faults: true,
    vendor_faults: &[
        VendorFault {
            kind: FaultKind::Unauthenticated,
            id: "SVC0901",
            text: "Access authentication or authorization error",
        },
        VendorFault {
            kind: FaultKind::RateExceeded,
            id: "POL0904",
            text: "Request rate exceeded",
        },
    ],
    writes_plus_sign: false,
    notify_header_namespace: Some("http://www.huawei.com.cn/schema/common/v2_1"),
    ..STANDARD
};

const CHINA_TELECOM: DialectRules = DialectRules {
    vendor_namespaces: Some(VendorNamespaces {
        root: "http://www.chinatelecom.com.cn/schema/ctcc",
        version: "v2_1",
    }),
    reception_correlator_element: "registrationIdentifier",
    ..STANDARD
};

impl DialectRules {
    pub fn of(dialect: Dialect) -> &'static Self {
        match dialect {
            Dialect::Standard | Dialect::Infobip => &STANDARD,
            Dialect::Huawei => &HUAWEI,
            Dialect::Ctcc => &CHINA_TELECOM,
        }
    }

    /// Returns the id and the text template of a fault in this dialect.
    pub fn fault_id_and_text(&self, kind: FaultKind) -> (&'static str, &'static str) {
        match self.vendor_faults.iter().find(|fault| fault.kind == kind) {
            Some(fault) => (fault.id, fault.text),
            None => (kind.message_id(), kind.text()),
        }
    }
}
