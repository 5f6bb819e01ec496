//! The WSDL and schema files of every generation of Parlay X, made from the one set in `wsdl/`.
//!
//! The files in `wsdl/` describe Parlay X 2.1 as they stand. Another generation gets its own
//! versions in the namespaces. Lines that only some generations have are enclosed in two markers,
//! each on a line of its own. Lines that 2.1 lacks are inside the markers' comment, so that an XML
//! parser skips them:
//!
//! ```xml
//! <!-- since 2.1 -->
//! <xs:element name="dateTime" …/>
//! <!-- end -->
//!
//! <!-- since 3.0
//! <xs:element name="startDeliveryReceiptNotification" …/>
//! end -->
//! ```

use crate::model::messaging::callback_style::ParlayGeneration;
use crate::web::soap::generation::Generation;
use crate::web::soap::service::Service;

/// The generation that the files in `wsdl/` describe as they stand.
const STORED: ParlayGeneration = ParlayGeneration::V2_1;

/// Embeds files of `wsdl/` in the program, as pairs of a name and the content.
macro_rules! embed_files {
    ($($name:literal),+ $(,)?) => {
        &[$(($name, include_str!(concat!("../../../../wsdl/", $name)))),+]
    };
}

const FILES: &[(&str, &str)] = embed_files![
    "common.xsd",
    "sms.xsd",
    "faults.wsdl",
    "send.xsd",
    "send_interface.wsdl",
    "send.wsdl",
    "receive.xsd",
    "receive_interface.wsdl",
    "receive.wsdl",
    "notification_manager.xsd",
    "notification_manager_interface.wsdl",
    "notification_manager.wsdl",
    "notification.xsd",
    "notification_interface.wsdl",
    "notification.wsdl",
];

/// Returns the file with this name as it is in a generation of Parlay X, if there is such a file.
pub fn render(name: &str, generation: &Generation) -> Option<String> {
    let (_, source) = FILES.iter().find(|(file_name, _)| *file_name == name)?;
    let mut text = select_lines(source, generation.id);

    let stored_texts = versioned_texts(Generation::from_id(STORED));
    for (stored, wanted) in stored_texts.iter().zip(versioned_texts(generation)) {
        text = text.replace(stored, &wanted);
    }
    Some(text)
}

/// Returns `source` without its `since` markers, and without the lines that they reserve for
/// generations later than `generation`.
fn select_lines(source: &str, generation: ParlayGeneration) -> String {
    let mut selected = String::with_capacity(source.len());
    let mut is_included = true;

    for line in source.split_inclusive('\n') {
        let marker = line.trim().trim_start_matches("<!-- ");
        let marker = marker.trim_end_matches(" -->");
        let since = marker.strip_prefix("since ");
        if let Some(first) = since.and_then(ParlayGeneration::from_name) {
            is_included = generation >= first;
        } else if marker == "end" {
            is_included = true;
        } else if is_included {
            selected.push_str(line);
        }
    }
    selected
}

/// Returns each text in the files that names a generation or a namespace's version, as
/// `generation` spells it. The order is the same for every generation.
fn versioned_texts(generation: &Generation) -> Vec<String> {
    let mut texts = vec![
        format!("Parlay X {}", generation.id.name()),
        format!("/schema/parlayx/common/{}", generation.common_version),
        format!("/schema/parlayx/sms/{}", generation.sms_types_version),
        format!("/wsdl/parlayx/common/{}", generation.faults_version),
    ];
    for service in Service::ALL {
        let version = generation.version_of(service);
        texts.push(format!("/parlayx/sms/{}/{version}", service.name()));
    }
    texts
}
