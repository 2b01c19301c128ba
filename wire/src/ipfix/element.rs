//! Information elements: IANA's, and those of draft-spiegel-ippm-ioam-rawexport-02.

use crate::option::Kind;

/// An information element.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Element {
    /// The private enterprise number, or 0 for an element of IANA's.
    pub enterprise: u32,
    /// The number within the enterprise, below `0x8000`.
    pub id: u16,
}

/// The elements of IANA's registry that are used here.
pub mod iana {
    use super::Element;

    macro_rules! elements {
        ($($id:literal $constant:ident $name:literal,)*) => {
            $(
                #[doc = concat!("`", $name, "`")]
                pub const $constant: Element = Element { enterprise: 0, id: $id };
            )*

            /// The registry's name for `element`, if it is one of these.
            pub fn name(element: Element) -> Option<&'static str> {
                match element {
                    $($constant => Some($name),)*
                    _ => None,
                }
            }
        };
    }

    elements! {
        1 OCTET_DELTA_COUNT "octetDeltaCount",
        2 PACKET_DELTA_COUNT "packetDeltaCount",
        4 PROTOCOL "protocolIdentifier",
        7 SOURCE_PORT "sourceTransportPort",
        8 SOURCE_IPV4 "sourceIPv4Address",
        10 INGRESS_INTERFACE "ingressInterface",
        11 DESTINATION_PORT "destinationTransportPort",
        12 DESTINATION_IPV4 "destinationIPv4Address",
        14 EGRESS_INTERFACE "egressInterface",
        27 SOURCE_IPV6 "sourceIPv6Address",
        28 DESTINATION_IPV6 "destinationIPv6Address",
        89 FORWARDING_STATUS "forwardingStatus",
        144 EXPORTING_PROCESS "exportingProcessId",
        166 NOT_SENT_RECORDS "notSentFlowTotalCount",
        210 PADDING "paddingOctets",
        301 SELECTION_SEQUENCE "selectionSequenceId",
        302 SELECTOR_ID "selectorId",
        303 ELEMENT_ID "informationElementId",
        304 SELECTOR_ALGORITHM "selectorAlgorithm",
        305 SAMPLING_PACKET_INTERVAL "samplingPacketInterval",
        306 SAMPLING_PACKET_SPACE "samplingPacketSpace",
        307 SAMPLING_TIME_INTERVAL "samplingTimeInterval",
        308 SAMPLING_TIME_SPACE "samplingTimeSpace",
        311 SAMPLING_PROBABILITY "samplingProbability",
        312 FRAME_SIZE "dataLinkFrameSize",
        313 IP_HEADER_SECTION "ipHeaderPacketSection",
        315 FRAME_SECTION "dataLinkFrameSection",
        322 OBSERVATION_SECONDS "observationTimeSeconds",
        323 OBSERVATION_MILLISECONDS "observationTimeMilliseconds",
        324 OBSERVATION_MICROSECONDS "observationTimeMicroseconds",
        325 OBSERVATION_NANOSECONDS "observationTimeNanoseconds",
        335 SELECTOR_NAME "selectorName",
        339 ELEMENT_DATA_TYPE "informationElementDataType",
        340 ELEMENT_DESCRIPTION "informationElementDescription",
        341 ELEMENT_NAME "informationElementName",
        342 ELEMENT_RANGE_BEGIN "informationElementRangeBegin",
        343 ELEMENT_RANGE_END "informationElementRangeEnd",
        344 ELEMENT_SEMANTICS "informationElementSemantics",
        345 ELEMENT_UNITS "informationElementUnits",
        346 ENTERPRISE_NUMBER "privateEnterpriseNumber",
        408 FRAME_TYPE "dataLinkFrameType",
        409 SECTION_OFFSET "sectionOffset",
        410 SECTION_OCTETS "sectionExportedOctets",
    }
}

/// An IOAM element. None has a number from IANA, so each travels under an enterprise number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum IoamElement {
    /// Why the record was sent.
    ReportFlags = 1,
    /// The carrier in whose format the option elements are; 0 for bare options.
    EncapsulationType = 2,
    /// A pre-allocated trace.
    PreallocatedTrace = 3,
    /// An incremental trace.
    IncrementalTrace = 4,
    /// An edge-to-edge option.
    EdgeToEdge = 5,
    /// A proof-of-transit option.
    ProofOfTransit = 6,
    /// The packet from its IP header on, perhaps padded.
    PaddedIpSection = 7,
    /// The frame from its destination address on, perhaps padded.
    EthernetSection = 8,
    /// A direct export option, then the exporting node's data.
    DirectExport = 9,
    /// A scalable trace of either kind.
    ScalableTrace = 10,
    /// A trace in the 2016 format: the whole IPv6 option.
    LegacyTrace = 11,
    /// Likewise, a proof of transit.
    LegacyProofOfTransit = 12,
    /// Likewise, an edge-to-edge option.
    LegacyEdgeToEdge = 13,
    /// The [`detail`](crate::report::detail) bits.
    ReportDetails = 14,
}

impl IoamElement {
    /// Every element, in the order of their numbers.
    pub const ALL: [Self; 14] = [
        Self::ReportFlags,
        Self::EncapsulationType,
        Self::PreallocatedTrace,
        Self::IncrementalTrace,
        Self::EdgeToEdge,
        Self::ProofOfTransit,
        Self::PaddedIpSection,
        Self::EthernetSection,
        Self::DirectExport,
        Self::ScalableTrace,
        Self::LegacyTrace,
        Self::LegacyProofOfTransit,
        Self::LegacyEdgeToEdge,
        Self::ReportDetails,
    ];

    /// The elements that hold an option, each with its kind.
    const OPTIONS: [(Self, Kind); 10] = [
        (Self::PreallocatedTrace, Kind::Preallocated),
        (Self::IncrementalTrace, Kind::Incremental),
        (Self::ProofOfTransit, Kind::Pot),
        (Self::EdgeToEdge, Kind::E2e),
        (Self::DirectExport, Kind::Dex),
        (Self::ScalableTrace, Kind::ScalablePreallocated),
        (Self::ScalableTrace, Kind::ScalableIncremental),
        (Self::LegacyTrace, Kind::LegacyTrace),
        (Self::LegacyProofOfTransit, Kind::LegacyPot),
        (Self::LegacyEdgeToEdge, Kind::LegacyE2e),
    ];

    /// The element that holds options of `kind`.
    #[inline]
    pub fn for_option(kind: Kind) -> Option<Self> {
        Self::OPTIONS.iter().find(|pair| pair.1 == kind).map(|pair| pair.0)
    }

    /// The kind of option that this element holds. For the scalable trace, see
    /// [`likely_kind`](crate::option::scalable::Header::likely_kind).
    #[inline]
    pub fn option_kind(self) -> Option<Kind> {
        Self::OPTIONS.iter().find(|pair| pair.0 == self).map(|pair| pair.1)
    }

    /// This element under an enterprise number.
    pub const fn under(self, enterprise: u32) -> Element {
        Element { enterprise, id: self as u16 }
    }

    /// The inverse of [`IoamElement::under`].
    #[inline]
    pub fn identify(element: Element, enterprise: u32) -> Option<Self> {
        let known = Self::ALL.get(usize::from(element.id).wrapping_sub(1));
        known.copied().filter(|_| element.enterprise == enterprise)
    }

    /// The draft's name.
    pub fn name(self) -> &'static str {
        match self {
            Self::ReportFlags => "ioamReportFlags",
            Self::EncapsulationType => "ioamEncapsulationType",
            Self::PreallocatedTrace => "ioamPreallocatedTraceData",
            Self::IncrementalTrace => "ioamIncrementalTraceData",
            Self::EdgeToEdge => "ioamE2EData",
            Self::ProofOfTransit => "ioamPOTData",
            Self::PaddedIpSection => "ipHeaderPacketSectionWithPadding",
            Self::EthernetSection => "ethernetFrameSection",
            Self::DirectExport => "ioamDirectExportData",
            Self::ScalableTrace => "ioamScalableTraceData",
            Self::LegacyTrace => "ioam2016TraceData",
            Self::LegacyProofOfTransit => "ioam2016POTData",
            Self::LegacyEdgeToEdge => "ioam2016E2EData",
            Self::ReportDetails => "ioamReportDetails",
        }
    }

    /// The codes of its data type and of its semantics in a type record (RFC 5610 §3).
    pub fn type_and_semantics(self) -> [u8; 2] {
        const OCTET_ARRAY: u8 = 0;
        const UNSIGNED_8: u8 = 1;
        const DEFAULT: u8 = 0;
        const IDENTIFIER: u8 = 4;
        const FLAGS: u8 = 5;
        match self {
            Self::ReportFlags | Self::ReportDetails => [UNSIGNED_8, FLAGS],
            Self::EncapsulationType => [UNSIGNED_8, IDENTIFIER],
            _ => [OCTET_ARRAY, DEFAULT],
        }
    }
}
