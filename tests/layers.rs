//! Checks that imports point one way. It reads the source, less its tests, and needs no server.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::visit::Visit;
use syn::{Item, UseTree};

/// A module's path below the crate's root, or an item's.
type ModulePath = Vec<String>;

/// What one file declares and mentions.
#[derive(Default)]
struct File {
    defined: BTreeSet<String>,
    /// The paths in its code and in its imports, as they are written. Re-exports are left out.
    mentioned: Vec<ModulePath>,
    methods_called: BTreeSet<String>,
}

fn is_for_tests(attributes: &[syn::Attribute]) -> bool {
    attributes.iter().any(|attribute| {
        let list = attribute.meta.require_list();
        list.is_ok_and(|list| list.path.is_ident("cfg") && list.tokens.to_string() == "test")
    })
}

impl File {
    fn mention_tree(&mut self, mut path: ModulePath, tree: &UseTree) {
        match tree {
            UseTree::Path(inner) => {
                path.push(inner.ident.to_string());
                self.mention_tree(path, &inner.tree);
            }
            UseTree::Name(syn::UseName { ident })
            | UseTree::Rename(syn::UseRename { ident, .. }) => {
                path.push(ident.to_string());
                self.mentioned.push(path);
            }
            UseTree::Glob(_) => self.mentioned.push(path),
            UseTree::Group(group) => {
                for item in &group.items {
                    self.mention_tree(path.clone(), item);
                }
            }
        }
    }
}

impl Visit<'_> for File {
    fn visit_item(&mut self, item: &Item) {
        let name = match item {
            Item::Use(import) => {
                if import.vis == syn::Visibility::Inherited && !is_for_tests(&import.attrs) {
                    self.mention_tree(Vec::new(), &import.tree);
                }
                return;
            }
            Item::Mod(module) if is_for_tests(&module.attrs) => return,
            Item::Const(item) => Some(&item.ident),
            Item::Enum(item) => Some(&item.ident),
            Item::Fn(item) => Some(&item.sig.ident),
            Item::Struct(item) => Some(&item.ident),
            Item::Trait(item) => Some(&item.ident),
            Item::Type(item) => Some(&item.ident),
            _ => None,
        };
        self.defined.extend(name.map(ToString::to_string));
        syn::visit::visit_item(self, item);
    }

    fn visit_expr_method_call(&mut self, call: &syn::ExprMethodCall) {
        self.methods_called.insert(call.method.to_string());
        syn::visit::visit_expr_method_call(self, call);
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.mentioned
                .push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        }
        syn::visit::visit_path(self, path);
    }
}

/// Reads a module's file, and those of the modules in it.
fn read_module(module: ModulePath, files: &mut BTreeMap<ModulePath, File>) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module.join("/"));
    let places = [folder.join("lib.rs"), folder.join("mod.rs"), folder.with_extension("rs")];
    let text = places.iter().find_map(|place| std::fs::read_to_string(place).ok()).unwrap();
    let syntax = syn::parse_file(&text).unwrap();
    for item in &syntax.items {
        if let Item::Mod(inner) = item
            && inner.content.is_none()
            && !is_for_tests(&inner.attrs)
        {
            read_module([module.clone(), vec![inner.ident.to_string()]].concat(), files);
        }
    }
    let mut file = File::default();
    file.visit_file(&syntax);
    files.insert(module, file);
}

/// The file that defines what a path in `from` names. None if that is in another crate.
fn resolve(
    files: &BTreeMap<ModulePath, File>,
    from: &ModulePath,
    path: &[String],
) -> Option<ModulePath> {
    let mut module = from.clone();
    for (place, name) in path.iter().enumerate() {
        let inner = [module.clone(), vec![name.clone()]].concat();
        match name.as_str() {
            "crate" => module.clear(),
            "super" => drop(module.pop()),
            "self" => {}
            _ if files.contains_key(&inner) => module = inner,
            _ if place == 0 => return None,
            _ => {
                // An item that the module does not define itself is re-exported from within it.
                let mut within = files.iter().filter(|(other, _)| other.starts_with(&module));
                let definer = within.find(|(_, file)| file.defined.contains(name));
                return Some(definer.map_or(module.clone(), |(other, _)| other.clone()));
            }
        }
    }
    Some(module)
}

/// For each file, the others that it uses, with names like `engine/partition/quiet`.
fn imports() -> BTreeMap<String, BTreeSet<String>> {
    let mut files = BTreeMap::new();
    read_module(Vec::new(), &mut files);
    let mut imports = BTreeMap::new();
    for (module, file) in &files {
        let used = file.mentioned.iter().filter_map(|path| resolve(&files, module, path));
        let others = used.filter(|other| other != module).map(|other| other.join("/"));
        imports.insert(module.join("/"), others.collect());
    }
    imports
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let mut left = imports();
    assert!(left["engine/partition/decide"].contains("engine/model/case"));
    // A file that uses none of the others, or that none of them uses, is on no circle.
    loop {
        let before = left.clone();
        left.retain(|file, used| {
            used.iter().any(|other| before.contains_key(other))
                && before.values().any(|others| others.contains(file))
        });
        if left.len() == before.len() {
            break;
        }
    }
    assert!(left.is_empty(), "there is a circle among {:#?}", left.keys());
}

/// Fails if a part of `folder` uses one that is listed after it.
#[track_caller]
fn assert_layers(folder: &str, layers: &str) {
    let layer_of = |file: &str| {
        let part = file.strip_prefix(folder)?.split('/').next()?;
        if part.is_empty() {
            return None;
        }
        let layer = layers.split(' ').position(|layer| layer == part);
        Some(layer.unwrap_or_else(|| panic!("{file} is in no layer")))
    };
    for (file, used) in imports() {
        for other in used {
            if let (Some(own), Some(others)) = (layer_of(&file), layer_of(&other)) {
                assert!(others <= own, "{file} uses {other}");
            }
        }
    }
}

#[test]
fn each_layer_uses_only_those_before_it() {
    assert_layers(
        "engine/",
        "model failsafe structure partition query checkpoint forget long_work",
    );
    assert_layers(
        "service/",
        "error telemetry instance decide consume deliver requests hindsight near_misses protections maintenance run",
    );
    assert_layers(
        "",
        "engine background backoff clock text postgres wire config ledger kafka near_miss snapshot service connector http demo cli",
    );
}

#[test]
fn the_ledger_is_reached_only_through_requests() {
    let imports = imports();
    let mut files = BTreeMap::new();
    for folder in ["http", "cli", "demo"] {
        read_module(vec![folder.into()], &mut files);
    }
    for (module, file) in files {
        let name = module.join("/");
        assert!(
            !imports[&name].iter().any(|other| other.starts_with("ledger")),
            "{name} imports it"
        );
        assert!(!file.methods_called.contains("ledger"), "{name} asks for it");
    }
}
