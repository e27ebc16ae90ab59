//! Changes a site file's `[[device]]` tables, and leaves the rest as its owner wrote it.

use std::fs;
use std::os::unix::fs::{MetadataExt, fchown};

use anyhow::{Context, ensure};
use tiot_gateway::site::SiteFile;
use toml_edit::{Array, ArrayOfTables, DocumentMut, InlineTable, Item, Table, TableLike, Value};

use super::files::{Staged, same_name};

/// A site file that is being changed.
pub(super) struct Draft {
    original: SiteFile,
    document: DocumentMut,
}

impl Draft {
    pub fn new(original: &SiteFile) -> anyhow::Result<Self> {
        let document = original.text().replace("\r\n", "\n").parse();
        Ok(Self {
            document: document
                .with_context(|| format!("cannot edit {}", original.path().display()))?,
            original: original.clone(),
        })
    }

    /// Adds a device after the last, in the same notation.
    pub fn add(&mut self, name: &str, radio: &str, handlers: &[String]) {
        let mut keys: Vec<(&str, Value)> = vec![("name", name.into()), ("radio", radio.into())];
        if !handlers.is_empty() {
            keys.push(("handlers", Array::from_iter(handlers).into()));
        }
        let none = || Item::ArrayOfTables(ArrayOfTables::new());
        match self.document.entry("device").or_insert_with(none) {
            Item::ArrayOfTables(tables) => tables.push(Table::from_iter(keys)),
            Item::Value(Value::Array(list)) => {
                push_in_style(list, InlineTable::from_iter(keys).into())
            }
            _ => {}
        }
    }

    /// Sets a key of a device's table, or with `None` removes it.
    pub fn set(&mut self, device: &str, key: &str, value: Option<Value>) {
        let tables: Vec<&mut dyn TableLike> = match self.document.get_mut("device") {
            Some(Item::ArrayOfTables(tables)) => {
                tables.iter_mut().map(|table| table as _).collect()
            }
            Some(Item::Value(Value::Array(list))) => list
                .iter_mut()
                .filter_map(|item| Some(item.as_inline_table_mut()? as _))
                .collect(),
            _ => Vec::new(),
        };
        let named = |table: &&mut dyn TableLike| {
            table
                .get("name")
                .and_then(Item::as_str)
                .is_some_and(|name| same_name(name, device))
        };
        if let Some(table) = tables.into_iter().find(named) {
            set(table, key, value);
        }
    }

    /// The file as it would now be read.
    pub fn file(&self) -> SiteFile {
        let mut text = self.document.to_string();
        let original = self.original.text();
        if 2 * original.matches("\r\n").count() > original.matches('\n').count() {
            text = text.replace('\n', "\r\n");
        }
        self.original.with_text(text)
    }

    /// Gets it ready to replace the original, with the same encoding, owner and permissions.
    pub fn stage(&self) -> anyhow::Result<Staged> {
        // A link to the file stays a link.
        let path = self.original.path().canonicalize()?;
        let metadata = fs::metadata(&path)?;
        ensure!(
            !metadata.permissions().readonly(),
            "{} is read-only",
            path.display()
        );
        let staged = Staged::new(&path, &self.file().to_octets())?;
        staged.file().set_permissions(metadata.permissions())?;
        // Only root may give a file away, but its group may still be ours to set.
        let _ = fchown(staged.file(), Some(metadata.uid()), Some(metadata.gid()))
            .or_else(|_| fchown(staged.file(), None, Some(metadata.gid())));
        let unchanged = SiteFile::read(self.original.path())? == self.original;
        ensure!(
            unchanged,
            "{} has just been changed; try again",
            path.display()
        );
        Ok(staged)
    }
}

fn set(table: &mut dyn TableLike, key: &str, value: Option<Value>) {
    match (table.get_mut(key).and_then(Item::as_value_mut), value) {
        (Some(old), Some(mut new)) => {
            *new.decor_mut() = old.decor().clone();
            *old = new;
        }
        (None, Some(mut new)) => {
            // The space before an inline table's closing brace belongs to its last value.
            let last = table
                .iter_mut()
                .last()
                .and_then(|(_, item)| item.as_value_mut());
            if let Some(last) = last.filter(|last| raw(last.decor().suffix()) == " ") {
                last.decor_mut().set_suffix("");
                new.decor_mut().set_suffix(" ");
            }
            table.insert(key, Item::Value(new));
        }
        (_, None) => drop(table.remove(key)),
    }
}

/// Puts the item on a line of its own if the last one has one.
fn push_in_style(list: &mut Array, mut item: Value) {
    let before_last = list
        .iter()
        .last()
        .map(|last| raw(last.decor().prefix()).to_owned());
    let Some((_, indent)) = before_last
        .as_deref()
        .and_then(|text| text.rsplit_once('\n'))
    else {
        return list.push(item);
    };
    // What follows the last item, up to its line's end, stays with it.
    let mut after = String::new();
    if let Some(last) = list.iter_mut().last() {
        after += raw(last.decor().suffix());
        last.decor_mut().set_suffix("");
    }
    after += raw(Some(list.trailing()));
    let (comments, closing) = after.split_at(after.rfind('\n').unwrap_or(0));
    item.decor_mut().set_prefix(format!("{comments}\n{indent}"));
    list.push_formatted(item);
    list.set_trailing(closing);
}

fn raw(text: Option<&toml_edit::RawString>) -> &str {
    text.and_then(toml_edit::RawString::as_str)
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(text: &str, edit: impl FnOnce(&mut Draft)) -> String {
        let mut draft = Draft::new(&SiteFile::new("site.toml".into(), text.into())).unwrap();
        edit(&mut draft);
        draft.file().text().to_owned()
    }

    #[test]
    fn an_inline_list_keeps_its_style_and_comments() {
        let change = |draft: &mut Draft| {
            draft.add("b", "r", &[]);
            draft.set("A", "key", Some(2.into()));
        };
        for (before, after) in [
            (
                "device = [\n  { name = \"a\" }, # hall\n]\n",
                "device = [\n  { name = \"a\", key = 2 }, # hall\n  { name = \"b\", radio = \"r\" },\n]\n",
            ),
            (
                "device = [\n  { name = \"a\" } # hall\n]\n",
                "device = [\n  { name = \"a\", key = 2 }, # hall\n  { name = \"b\", radio = \"r\" }\n]\n",
            ),
            (
                "device = [{ name = \"a\", key = 1 }]\n",
                "device = [{ name = \"a\", key = 2 }, { name = \"b\", radio = \"r\" }]\n",
            ),
        ] {
            assert_eq!(edited(before, change), after);
        }
    }

    #[test]
    fn a_device_is_found_however_its_accents_are_typed() {
        let before = "[[device]]\nname = 'Tu\u{308}r'\n";
        let after = edited(before, |draft| draft.set("tür", "key", Some(2.into())));
        assert_eq!(after, format!("{before}key = 2\n"));
    }

    #[test]
    fn a_changed_value_keeps_its_comment_and_line_ends() {
        let before = "[[device]]\r\nname = 'a'\r\nkey   = 1 # since May\r\n";
        let after = edited(before, |draft| draft.set("a", "key", Some(2.into())));
        assert_eq!(after, before.replace('1', "2"));
    }
}
