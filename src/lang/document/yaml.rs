//! Parses text into YAML nodes, within the bounds on nesting and aliases. An alias shares its anchor's node.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use saphyr_parser::{Event, Marker, Parser, ScalarStyle, Tag};

use super::node::{ExpandedSize, YamlKind, YamlNode};
use super::source::Source;
use super::text::{Origin, Text};
use super::{encoding, json, kimai, traps};
use crate::lang::diagnostic::{Diagnostic, Problem};
use crate::lang::limits::{DOCUMENT_BYTES, YAML_ALIAS_NODES, YAML_DEPTH};

pub(super) fn is_forbidden(c: char) -> bool {
    c.is_control() && !matches!(c, '\t' | '\n' | '\r')
}

pub(super) fn forbidden(c: char) -> Diagnostic {
    let hint = if c == '\0' { "remove it; if the file is UTF-16, save it as UTF-8" } else { "remove it" };
    Diagnostic::new(Problem::Encoding, format!("the control character U+{:04X} is not allowed", u32::from(c)))
        .hint(hint)
}

/// Returns the text's one document, unless it has none.
pub(super) fn parse(text: &str, name: Option<&str>) -> Result<(Arc<Source>, Option<Rc<YamlNode>>), Diagnostic> {
    if text.len() > DOCUMENT_BYTES {
        return Err(encoding::too_large(name.unwrap_or("the document")));
    }
    let text = text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n");
    let source = Arc::new(Source::new(text, name));
    if let Some((at, c)) = source.text().char_indices().find(|(_, c)| is_forbidden(*c)) {
        return Err(forbidden(c).at(source.locate(at..at)));
    }
    let json = json::as_yaml(source.text());
    let root = Loader::new(&source).load(json.as_deref().unwrap_or(source.text())).or_else(|error| {
        match kimai::without_placeholders(source.text()) {
            Some(text) => Loader::new(&source).load(&text),
            None => Err(error),
        }
    })?;
    Ok((source, root))
}

/// Holds a list or mapping whose end has not come yet.
struct OpenCollection {
    mapping: bool,
    anchor: usize,
    tag: Option<String>,
    start: usize,
    children: Vec<Rc<YamlNode>>,
}

struct Loader<'a> {
    source: &'a Arc<Source>,
    open: Vec<OpenCollection>,
    anchors: HashMap<usize, Rc<YamlNode>>,
    repeated: ExpandedSize,
    /// Remembers the last line, column and byte offset, so that a document on one line is walked once.
    cursor: (usize, usize, usize),
}

impl<'a> Loader<'a> {
    fn new(source: &'a Arc<Source>) -> Self {
        Self { source, open: Vec::new(), anchors: HashMap::new(), repeated: ExpandedSize::default(), cursor: (0, 0, 0) }
    }

    /// `text` is the source's text, or a stand-in with the same lines and columns.
    fn load(mut self, text: &str) -> Result<Option<Rc<YamlNode>>, Diagnostic> {
        let mut root = None;
        for event in Parser::new_from_str(text) {
            let (event, span) = event.map_err(|error| match (self.offset(*error.marker()), error.info()) {
                (at, "recursion limit exceeded") => self.too_deep(at),
                (at, complaint) => traps::explain(self.source, at, complaint),
            })?;
            let range = self.offset(span.start)..self.offset(span.end);
            let Some(node) = self.take(event, range)? else { continue };
            match self.open.last_mut() {
                Some(parent) => parent.children.push(node),
                None if node.plain() == Some("") => {}
                None if root.is_none() => root = Some(node),
                None => {
                    return Err(Diagnostic::new(Problem::Syntax, "the text holds more than one YAML document")
                        .hint("remove the \"---\" above this line, or pass each document as an argument of its own")
                        .at(self.source.locate(node.range.clone())));
                }
            }
        }
        Ok(root)
    }

    /// Returns the node that an event completes.
    fn take(&mut self, event: Event<'_>, range: Range<usize>) -> Result<Option<Rc<YamlNode>>, Diagnostic> {
        let mapping = matches!(event, Event::MappingStart(..));
        let (anchor, node) = match event {
            Event::Alias(anchor) => return self.alias(anchor, range).map(Some),
            Event::Scalar(value, style, anchor, tag) => (anchor, self.scalar(&value, style, tag.as_deref(), range)),
            Event::SequenceStart(anchor, tag) | Event::MappingStart(anchor, tag) => {
                if self.open.len() >= YAML_DEPTH {
                    return Err(self.too_deep(range.start));
                }
                let tag = tag.as_deref().map(spell);
                self.open.push(OpenCollection { mapping, anchor, tag, start: range.start, children: Vec::new() });
                return Ok(None);
            }
            Event::SequenceEnd | Event::MappingEnd => match self.open.pop() {
                Some(open) => (open.anchor, close(open)),
                None => return Ok(None),
            },
            _ => return Ok(None),
        };
        let node = Rc::new(node);
        if anchor != 0 {
            self.anchors.insert(anchor, Rc::clone(&node));
        }
        Ok(Some(node))
    }

    fn scalar(&self, value: &str, style: ScalarStyle, tag: Option<&Tag>, range: Range<usize>) -> YamlNode {
        let plain = style == ScalarStyle::Plain;
        let mut content = range.clone();
        if !(plain && value.is_empty()) {
            content.start = range.end - after_properties(self.source.slice(range.clone())).len();
        }
        let text = Text::written(value, Origin { source: Arc::clone(self.source), range: content, style });
        let tag = tag.map(spell);
        // A tag may become text: `!name` in a list of permissions.
        let size = ExpandedSize { nodes: 1, bytes: value.len() + tag.as_ref().map_or(0, String::len), depth: 0 };
        match tag {
            Some(tag) if tag == "!!str" => {
                YamlNode { kind: YamlKind::Scalar { text, plain: false }, tag: None, range, size }
            }
            tag => YamlNode { kind: YamlKind::Scalar { text, plain }, tag, range, size },
        }
    }

    fn alias(&mut self, anchor: usize, range: Range<usize>) -> Result<Rc<YamlNode>, Diagnostic> {
        let Some(node) = self.anchors.get(&anchor) else {
            return Err(Diagnostic::new(Problem::Cycle, "an alias stands inside the value that it repeats")
                .at(self.source.locate(range)));
        };
        self.repeated.nodes += node.size.nodes;
        self.repeated.bytes += node.size.bytes;
        if self.repeated.nodes > YAML_ALIAS_NODES || self.repeated.bytes > DOCUMENT_BYTES {
            let megabytes = DOCUMENT_BYTES >> 20;
            let message = format!("YAML aliases repeat more than {YAML_ALIAS_NODES} values or {megabytes} MB of text");
            return Err(Diagnostic::new(Problem::TooComplex, message)
                .hint("share conditions through functions and sets instead")
                .at(self.source.locate(range)));
        }
        if self.open.len() + node.size.depth > YAML_DEPTH {
            return Err(self.too_deep(range.start));
        }
        Ok(Rc::clone(node))
    }

    fn too_deep(&self, at: usize) -> Diagnostic {
        Diagnostic::new(Problem::TooComplex, format!("the document is nested more than {YAML_DEPTH} levels deep"))
            .at(self.source.locate(at..at))
    }

    /// The parser counts characters; everything else here counts bytes.
    fn offset(&mut self, marker: Marker) -> usize {
        let (line, column) = (marker.line().saturating_sub(1), marker.col());
        let bounds = self.source.line_range(line);
        let (from, at) = if self.cursor.0 == line { (self.cursor.1, self.cursor.2) } else { (0, bounds.start) };
        let at = if column >= from {
            at + self.source.slice(at..bounds.end).chars().take(column - from).map(char::len_utf8).sum::<usize>()
        } else {
            let back = self.source.slice(bounds.start..at).chars().rev().take(from - column);
            at - back.map(char::len_utf8).sum::<usize>()
        };
        self.cursor = (line, column, at);
        at
    }
}

fn close(open: OpenCollection) -> YamlNode {
    let size = open.children.iter().fold(ExpandedSize { nodes: 1, bytes: 0, depth: 1 }, |sum, child| ExpandedSize {
        nodes: sum.nodes + child.size.nodes,
        bytes: sum.bytes + child.size.bytes,
        depth: sum.depth.max(child.size.depth + 1),
    });
    let kind = if open.mapping {
        let mut children = open.children.into_iter();
        YamlKind::Mapping(std::iter::from_fn(|| children.next().zip(children.next())).collect())
    } else {
        YamlKind::List(open.children)
    };
    YamlNode { kind, tag: open.tag, range: open.start..open.start, size }
}

fn spell(tag: &Tag) -> String {
    if tag.is_yaml_core_schema() { format!("!!{}", tag.suffix) } else { format!("{}{}", tag.handle, tag.suffix) }
}

/// Returns a scalar as written, without its anchor, its tag and any comments after them.
fn after_properties(mut written: &str) -> &str {
    const SPACE: [char; 3] = [' ', '\t', '\n'];
    loop {
        let end = match written.chars().next() {
            Some('&' | '!') => written.find(SPACE),
            Some('#') => written.find('\n'),
            _ => return written,
        };
        written = end.and_then(|end| written.get(end..)).unwrap_or_default().trim_start_matches(SPACE);
    }
}
