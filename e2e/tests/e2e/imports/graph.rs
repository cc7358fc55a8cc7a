//! Which module of a crate imports which, read from its source.
//!
//! A module imports another if it names an item that the other defines, in a `use`, a path, a macro or an attribute.
//! Re-exports are followed to the definition, and are no imports themselves. Test code is left out. A method call
//! names no module, so it is not seen.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};

use crate::harness::read;

/// A path's segments. That of a module starts with `crate`.
pub type Name = Vec<String>;

#[derive(Default)]
struct Module {
    /// What each `use` brings in, by the name that it gets here.
    aliases: BTreeMap<String, Name>,
    paths: BTreeSet<Name>,
}

pub struct Crate {
    modules: BTreeMap<Name, Module>,
}

impl Crate {
    /// Reads the library whose `lib.rs` is in `folder`.
    pub fn read(folder: &Path) -> Self {
        let mut modules = BTreeMap::new();
        Reader { folder, name: vec!["crate".into()], modules: &mut modules }.read_file(&folder.join("lib.rs"));
        Self { modules }
    }

    /// Each importing module, with a module that it imports.
    pub fn imports(&self) -> BTreeSet<(&Name, &Name)> {
        let imports = self.paths().filter_map(|(module, path)| Some((module, self.definer(module, path, 0)?)));
        imports.filter(|(from, to)| from != to).collect()
    }

    /// Each module, with a path that it names.
    pub fn paths(&self) -> impl Iterator<Item = (&Name, &Name)> {
        self.modules.iter().flat_map(|(name, module)| module.paths.iter().map(move |path| (name, path)))
    }

    /// The module that defines the item at `path`, as seen from `module`. `None` if the path ends at a module.
    fn definer(&self, module: &Name, path: &[String], aliases_followed: u8) -> Option<&Name> {
        let (module, contents) = self.modules.get_key_value(module)?;
        let (first, rest) = path.split_first()?;
        let inner = match first.as_str() {
            "crate" => module[..1].to_vec(),
            "super" => module[..module.len() - 1].to_vec(),
            "self" => module.clone(),
            _ => [module, &path[..1]].concat(),
        };
        let is_module = self.modules.contains_key(&inner);
        match contents.aliases.get(first) {
            // A function may have the name of its module, and an alias that of the crate that it comes from.
            Some(target) if (rest.is_empty() || !is_module) && aliases_followed < 16 => {
                self.definer(module, &[target, rest].concat(), aliases_followed + 1)
            }
            _ if is_module => self.definer(&inner, rest, aliases_followed),
            _ => Some(module),
        }
    }
}

struct Reader<'a> {
    folder: &'a Path,
    name: Name,
    modules: &'a mut BTreeMap<Name, Module>,
}

impl Reader<'_> {
    fn read_file(&mut self, path: &Path) {
        self.module();
        self.visit_file(&syn::parse_file(&read(path)).unwrap());
    }

    fn module(&mut self) -> &mut Module {
        self.modules.entry(self.name.clone()).or_default()
    }

    fn read_use(&mut self, tree: &syn::UseTree, prefix: &[String], is_reexport: bool) {
        let with = |segment: &syn::Ident| [prefix, &[segment.to_string()]].concat();
        let (path, alias) = match tree {
            syn::UseTree::Path(path) => return self.read_use(&path.tree, &with(&path.ident), is_reexport),
            syn::UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.read_use(tree, prefix, is_reexport));
            }
            // This imports the whole module, as nothing says which of its names are used.
            syn::UseTree::Glob(_) => return self.module().paths.extend([[prefix, &["*".into()]].concat()]),
            syn::UseTree::Name(name) if name.ident == "self" => (prefix.to_vec(), prefix[prefix.len() - 1].clone()),
            syn::UseTree::Name(name) => (with(&name.ident), name.ident.to_string()),
            syn::UseTree::Rename(rename) => (with(&rename.ident), rename.rename.to_string()),
        };
        self.module().paths.extend((!is_reexport).then(|| path.clone()));
        self.module().aliases.insert(alias, path);
    }
}

impl Visit<'_> for Reader<'_> {
    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        let mut conditions = item.attrs.iter().filter(|attribute| attribute.path().is_ident("cfg"));
        if conditions.any(|condition| condition.parse_args::<syn::Ident>().is_ok_and(|name| name == "test")) {
            return;
        }
        self.name.push(item.ident.to_string());
        if item.content.is_some() {
            self.module();
            visit::visit_item_mod(self, item);
        } else {
            let stem = self.folder.join(self.name[1..].join("/"));
            let file = stem.with_extension("rs");
            self.read_file(&if file.exists() { file } else { stem.join("mod.rs") });
        }
        self.name.pop();
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.read_use(&item.tree, &[], !matches!(item.vis, syn::Visibility::Inherited));
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.module().paths.insert(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    /// The arguments of a macro or an attribute have no grammar, so every run of words joined by `::` counts.
    fn visit_token_stream(&mut self, tokens: &TokenStream) {
        let (mut paths, mut punctuation) = (Vec::<Name>::new(), String::new());
        for token in tokens.clone() {
            match (&token, paths.last_mut()) {
                (TokenTree::Punct(mark), _) => {
                    punctuation.push(mark.as_char());
                    continue;
                }
                (TokenTree::Ident(word), Some(path)) if punctuation == "::" => path.push(word.to_string()),
                (TokenTree::Ident(word), _) if punctuation != "." => paths.push(vec![word.to_string()]),
                (TokenTree::Group(group), _) => self.visit_token_stream(&group.stream()),
                _ => {}
            }
            punctuation.clear();
        }
        self.module().paths.extend(paths);
    }
}
