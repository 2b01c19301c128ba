//! Views of templates and options templates (RFC 7011 §3.2, §3.4, §8.1).

use super::{
    ENTERPRISE_BIT, Element, FIRST_TEMPLATE_ID, Malformed, OPTIONS_TEMPLATE_SET, take_u16, take_u32,
};

/// One field of a template.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    /// What the field holds.
    pub element: Element,
    /// The length of its values, or [`Field::VARIABLE`].
    pub len: u16,
}

impl Field {
    /// The length of a field whose values carry their own.
    pub const VARIABLE: u16 = u16::MAX;

    /// A field of `len` octets.
    pub const fn fixed(element: Element, len: u16) -> Self {
        Self { element, len }
    }

    /// A field of variable length.
    pub const fn variable(element: Element) -> Self {
        Self::fixed(element, Self::VARIABLE)
    }

    /// The fewest octets that a value takes in a record.
    pub(super) fn min_len(&self) -> usize {
        if self.len == Self::VARIABLE { 1 } else { self.len.into() }
    }

    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let (id, len) = (take_u16(bytes)?, take_u16(bytes)?);
        let enterprise = if id & ENTERPRISE_BIT == 0 { 0 } else { take_u32(bytes)? };
        Some(Self::fixed(Element { enterprise, id: id & !ENTERPRISE_BIT }, len))
    }
}

/// A template whose records are not empty, or a withdrawal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Template<'a> {
    /// The template's ID. In a withdrawal, an ID below 256 stands for all templates of this kind.
    pub id: u16,
    /// Whether it is an options template.
    pub options: bool,
    /// How many of the first fields are the scope of an options template.
    pub scope_count: u16,
    fields: &'a [u8],
}

impl<'a> Template<'a> {
    /// Whether this record withdraws a template instead of defining one.
    pub fn is_withdrawal(&self) -> bool {
        self.fields.is_empty()
    }

    /// The fields, in order.
    pub fn fields(&self) -> impl Iterator<Item = Field> + use<'a> {
        let mut rest = self.fields;
        core::iter::from_fn(move || Field::take(&mut rest))
    }
}

/// The records of a template set. It ends after the first error.
#[derive(Clone, Debug)]
pub struct Templates<'a> {
    set_id: u16,
    rest: &'a [u8],
}

impl<'a> Templates<'a> {
    pub(super) fn new(set_id: u16, body: &'a [u8]) -> Self {
        Self { set_id, rest: body }
    }

    fn take(&mut self, id: u16, field_count: u16) -> Result<Template<'a>, Malformed> {
        let options = self.set_id == OPTIONS_TEMPLATE_SET;
        let mut template = Template { id, options, scope_count: 0, fields: &[] };
        if id < FIRST_TEMPLATE_ID && (id, field_count) != (self.set_id, 0) {
            return Err(Malformed::TemplateId);
        }
        if field_count == 0 {
            return Ok(template);
        }
        if options {
            template.scope_count = take_u16(&mut self.rest).ok_or(Malformed::TemplateLength)?;
            if !(1..=field_count).contains(&template.scope_count) {
                return Err(Malformed::ScopeCount);
            }
        }
        let start = self.rest;
        let mut record_len = 0;
        for _ in 0..field_count {
            record_len += Field::take(&mut self.rest).ok_or(Malformed::TemplateLength)?.min_len();
        }
        template.fields = &start[..start.len() - self.rest.len()];
        if record_len == 0 { Err(Malformed::EmptyRecords) } else { Ok(template) }
    }
}

impl<'a> Iterator for Templates<'a> {
    type Item = Result<Template<'a>, Malformed>;

    fn next(&mut self) -> Option<Self::Item> {
        // Padding is too short for these two, or it is zeros.
        let (id, field_count) = (take_u16(&mut self.rest)?, take_u16(&mut self.rest)?);
        if (id, field_count) == (0, 0) {
            self.rest = &[];
            return None;
        }
        Some(self.take(id, field_count).inspect_err(|_| self.rest = &[]))
    }
}
