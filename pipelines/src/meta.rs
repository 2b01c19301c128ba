//! What is known of the packet in hand.

use ioam_wire::Codes;
use ioam_wire::carrier::{Block, Carrier, Layout, Placement};

/// What the stages have found out about the packet, for those that follow.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Findings {
    /// Its place in the burst; all ones if it has none.
    pub index: u8,
    /// Whether an edit has left the layout out of date.
    pub is_stale: bool,
    /// A carrier that ends here whichever way the packet goes on: a tunnel, or a label stack.
    pub ends: Option<Carrier>,
    /// Report details: the verdict of a proof of transit.
    pub details: u8,
    /// Whether it is reported even if packets that leave the domain are not.
    pub must_report: bool,
    /// Whether a failed proof of transit stops it.
    pub rejected: bool,
    /// Whether the Active flag stops it.
    pub consumed: bool,
    /// Whether it has a trace of the type that loopback copies have.
    pub may_be_loopback_copy: bool,
    /// The index of the namespace whose trace asks for a copy.
    pub loopback: Option<u8>,
    /// Whether it has to wait for its next hop's MAC address.
    pub waits: bool,
    /// Octets of options that have been taken out because it is too big, or is to be quoted.
    pub stripped: u32,
}

#[derive(Debug, Default)]
pub(crate) struct PacketMeta {
    /// Where its headers and options are. Change it only through the methods here.
    pub layout: Layout,
    /// Whether that is the layout which the parser remembers, so that it need not be written again.
    pub is_remembered: bool,
    pub findings: Findings,
}

impl PacketMeta {
    /// The layout, to be changed.
    #[inline(always)]
    pub fn layout_mut(&mut self) -> &mut Layout {
        self.is_remembered = false;
        &mut self.layout
    }

    /// Parses `frame`: a layer that has been uncovered, or a packet that has been rebuilt.
    #[inline(always)]
    pub fn scan(&mut self, frame: &[u8], codes: &Codes) {
        self.findings.is_stale = false;
        self.layout_mut().scan(frame, codes);
    }

    /// Brings the layout up to date. An edit after which few packets need it leaves that to this.
    #[inline(always)]
    pub fn refresh(&mut self, frame: &[u8], codes: &Codes) {
        if self.findings.is_stale {
            self.scan(frame, codes);
        }
    }

    /// Corrects the layout for `block` having been added to `frame`.
    #[inline(always)]
    pub fn follow_addition(&mut self, frame: &[u8], added: (&Block, Placement), codes: &Codes) {
        self.findings.is_stale = !self.layout_mut().follow_addition(frame, added.0, added.1);
        self.refresh(frame, codes);
        debug_assert_eq!(self.layout, Layout::of(frame, codes));
    }

    /// Corrects it for the option at `index` having got `len` octets, and the frame `growth` more.
    #[inline(always)]
    pub fn follow_resize(
        &mut self,
        frame: &[u8],
        (index, len): (usize, usize),
        growth: isize,
        codes: &Codes,
    ) {
        self.findings.is_stale = !self.layout_mut().follow_resize(index, len, growth);
        self.refresh(frame, codes);
        debug_assert_eq!(self.layout, Layout::of(frame, codes));
    }
}
