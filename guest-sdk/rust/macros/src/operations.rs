//! `#[operations]`: in Wasm, an export and a manifest record for each function; elsewhere, a dispatcher for tests.
//!
//! Exports are named `op.NAME`, so that an operation called `free` or `memory` meets no symbol of the linker's.

use crate::reference::reference;
use crate::signature::{Operation, Param};
use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::parse::Parser;
use syn::spanned::Spanned;
use syn::{Error, Ident, ImplItem, ImplItemFn, ItemImpl, Result, Type, Visibility};

#[derive(Default)]
struct Functions {
    operations: Vec<Operation>,
    invariants: Vec<Operation>,
    migration: Option<Operation>,
}

pub(crate) fn expand(options: TokenStream, item: TokenStream) -> Result<TokenStream> {
    let export_if = export_condition(options)?;
    let mut item: ItemImpl = syn::parse2(item)?;
    let object = match (&item.trait_, &*item.self_ty) {
        (None, Type::Path(ty)) => ty.path.get_ident().cloned(),
        _ => None,
    };
    let object = object.ok_or_else(|| Error::new_spanned(&item.self_ty, "expected a plain `impl Name` block"))?;

    // A faulty function is reported and left out, so that it causes no other errors.
    let mut functions = Functions::default();
    let mut errors = TokenStream::new();
    for member in &mut item.items {
        if let ImplItem::Fn(function) = member {
            errors.extend(functions.add(function).err().map(Error::into_compile_error));
        }
    }

    let reference = reference(&object, &functions.operations);
    let (manifest, exports, native) = (functions.manifest(&object), functions.exports(&object), functions.native());
    Ok(quote! {
        #errors
        #item
        #reference

        #[cfg(all(target_family = "wasm", #export_if))]
        const _: () = {
            use ::commutant::__private as sdk;
            #manifest
            #exports
        };

        #[cfg(not(target_family = "wasm"))]
        const _: () = {
            use ::commutant::__private as sdk;
            impl sdk::Native for #object {
                #native
            }
        };
    })
}

fn export_condition(options: TokenStream) -> Result<TokenStream> {
    let mut condition = quote!(true);
    let parser = syn::meta::parser(|option| {
        if !option.path.is_ident("export_if") {
            return Err(option.error("expected `export_if(CFG_PREDICATE)`"));
        }
        let predicate;
        syn::parenthesized!(predicate in option.input);
        condition = predicate.parse()?;
        Ok(())
    });
    parser.parse2(options)?;
    Ok(condition)
}

impl Functions {
    fn add(&mut self, function: &mut ImplItemFn) -> Result<()> {
        let mut take = |mark: &str| function.attrs.extract_if(.., |found| found.path().is_ident(mark)).count() > 0;
        let (is_invariant, is_migration) = (take("invariant"), take("migration"));
        if !is_invariant && !is_migration && !matches!(function.vis, Visibility::Public(_)) {
            return Ok(());
        }
        let parsed = Operation::parse(&function.sig, &function.attrs)?;
        let refuse = |message| Err(Error::new_spanned(&function.sig, message));
        if (is_invariant || is_migration) && !parsed.params.is_empty() {
            return refuse("invariants and migrations take no parameters");
        }
        if is_invariant {
            if parsed.takes_mut_self {
                return refuse("an invariant only reads, so it takes `&self`");
            }
            self.invariants.push(parsed);
        } else if is_migration {
            if self.migration.is_some() {
                return refuse("a type has at most one migration");
            }
            self.migration = Some(parsed);
        } else {
            self.operations.push(parsed);
        }
        Ok(())
    }

    fn manifest(&self, object: &Ident) -> TokenStream {
        let head = |kind: &str, name: &str| format!(r#"{{"{kind}":"{name}","export":"op.{name}""#);
        let operations = self.operations.iter().map(|Operation { name, params, result, .. }| {
            let head = head("op", name) + r#","params":["#;
            let params = params.iter().enumerate().map(|(index, Param { name, ty, .. })| {
                let head = format!(r#"{}{{"name":"{name}","type":""#, if index == 0 { "" } else { "," });
                quote!(#head, sdk::param_type::<#ty>(), "\"}",)
            });
            quote!(&[#head, #(#params)* "]"], &sdk::result_type::<#result>(), &["}\n"],)
        });
        let invariants = self.invariants.iter().map(|function| head("invariant", &function.name) + "}\n");
        let migration = self.migration.iter().map(|function| head("migration", &function.name) + "}\n");
        quote! {
            const FIELDS: &[&[&str]] = <#object as sdk::Fields>::RECORDS;
            const CODE: &[&[&str]] = &[#(#operations)* &[#(#invariants,)* #(#migration)*]];
            #[unsafe(link_section = "commutant")]
            static FIELD_RECORDS: [u8; sdk::joined_len(FIELDS)] = sdk::join(FIELDS);
            #[unsafe(link_section = "commutant")]
            static CODE_RECORDS: [u8; sdk::joined_len(CODE)] = sdk::join(CODE);
        }
    }

    fn exports(&self, object: &Ident) -> TokenStream {
        let this = quote!(<#object as sdk::Fields>::handles());
        let export = |name: &str, rest: TokenStream| {
            let symbol = format!("op.{name}");
            quote! {
                const _: () = {
                    #[unsafe(export_name = #symbol)]
                    #[allow(clippy::too_many_arguments)]
                    unsafe extern "C" fn export #rest
                };
            }
        };
        let operations = self.operations.iter().map(|Operation { ident, name, params, result, .. }| {
            let names = argument_names(params);
            let types = params.iter().map(|param| &param.ty);
            let fetches = params.iter().zip(&names).enumerate().map(fetch_argument);
            let function = quote! {
                (#(#names: sdk::Passed<#types>),*) -> sdk::Returned<#result> {
                    #(#fetches)*
                    sdk::finish(#this.#ident(#(#names),*))
                }
            };
            export(name, function)
        });
        let invariants = self.invariants.iter().map(|Operation { ident, name, .. }| {
            export(name, quote!(() -> i32 { sdk::Verdict::holds(#this.#ident()).into() }))
        });
        let migration = self.migration.iter().map(|Operation { ident, name, .. }| {
            export(name, quote!(() { sdk::Outcome::settle(#this.#ident(), |_| ()) }))
        });
        quote! {
            #[unsafe(export_name = "_initialize")]
            extern "C" fn initialize() {
                sdk::initialize::<#object>();
            }
            #(#operations)* #(#invariants)* #(#migration)*
        }
    }

    fn native(&self) -> TokenStream {
        let this = quote!(<Self as sdk::Fields>::handles());
        let arms = self.operations.iter().map(|Operation { ident, name, params, .. }| {
            let arguments = params.iter().map(|Param { name, ty, .. }| {
                let borrow = matches!(ty, Type::Reference(_)).then(|| quote!(&));
                quote!(#borrow sdk::argument::<<#ty as ::commutant::Param>::Value>(#name, &mut arguments))
            });
            quote!(#name => sdk::finish(#this.#ident(#(#arguments),*), answer),)
        });
        let invariants = self.invariants.iter().map(|Operation { ident, name, result, .. }| {
            let holds = quote_spanned!(result.span()=> <#result as sdk::Verdict>::holds);
            quote! {
                if !#holds(#this.#ident()) {
                    return Some(#name);
                }
            }
        });
        let migration = self.migration.iter().map(|migration| &migration.ident);
        quote! {
            #[allow(unused_mut, unused_variables, unreachable_code)]
            fn dispatch(operation: &str, mut arguments: sdk::Items<'_>, answer: &mut sdk::Buffer) -> bool {
                match operation {
                    #(#arms)*
                    _ => return false,
                }
                true
            }

            fn broken_invariant() -> Option<&'static str> {
                #(#invariants)*
                None
            }

            fn migrate() {
                #(sdk::Outcome::settle(#this.#migration(), |_| ());)*
            }
        }
    }
}

fn argument_names(params: &[Param]) -> Vec<Ident> {
    (0..params.len()).map(|index| format_ident!("argument{index}")).collect()
}

/// Turns the Wasm parameter `passed` into the Rust value. A reference borrows from a buffer on the stack.
fn fetch_argument((index, (Param { name, ty, .. }, passed)): (usize, (&Param, &Ident))) -> TokenStream {
    match ty {
        Type::Reference(_) => quote! {
            let mut room = sdk::Buffer::new();
            let #passed: #ty = unsafe { sdk::Borrowed::view(sdk::borrow_argument(#index, #passed, &mut room)) };
        },
        _ => quote!(let #passed = unsafe { sdk::argument::<#ty>(#index, #name, #passed) };),
    }
}
