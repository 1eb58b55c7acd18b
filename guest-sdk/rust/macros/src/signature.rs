//! Reads an operation's name, parameters and result from its Rust signature.

use syn::ext::IdentExt;
use syn::{
    Attribute, Error, FnArg, Ident, Pat, Receiver, ReceiverKind, Result, ReturnType, Signature, Type, parse_quote,
};

pub(crate) struct Operation {
    pub(crate) ident: Ident,
    pub(crate) name: String,
    pub(crate) takes_mut_self: bool,
    pub(crate) docs: Vec<Attribute>,
    pub(crate) params: Vec<Param>,
    pub(crate) result: Type,
}

pub(crate) struct Param {
    pub(crate) ident: Ident,
    pub(crate) name: String,
    pub(crate) ty: Type,
}

/// The name that the host will know `ident` by.
pub(crate) fn checked_name(ident: &Ident) -> Result<String> {
    let name = ident.unraw().to_string();
    if name.starts_with('_') || name.len() > 128 {
        return Err(Error::new(ident.span(), "a name starts with a letter and has at most 128 bytes"));
    }
    Ok(name)
}

impl Operation {
    pub(crate) fn parse(signature: &Signature, attributes: &[Attribute]) -> Result<Operation> {
        if let Some(token) = &signature.asyncness {
            return Err(Error::new_spanned(token, "an operation cannot be async"));
        }
        if !signature.generics.params.is_empty() {
            return Err(Error::new_spanned(&signature.generics, "an operation cannot be generic"));
        }
        let Some(Receiver { kind: ReceiverKind::Reference(_, _, mutability), .. }) = signature.receiver() else {
            let message = "an operation takes `&self` or `&mut self`; a helper is not `pub`";
            return Err(Error::new_spanned(&signature.ident, message));
        };
        let params = signature.inputs.iter().filter_map(|input| match input {
            FnArg::Receiver(_) => None,
            FnArg::Typed(param) => Some(Param::parse(&param.pat, &param.ty)),
        });
        Ok(Operation {
            ident: signature.ident.clone(),
            name: checked_name(&signature.ident)?,
            takes_mut_self: mutability.is_some(),
            docs: attributes.iter().filter(|attribute| attribute.path().is_ident("doc")).cloned().collect(),
            params: params.collect::<Result<_>>()?,
            result: match &signature.output {
                ReturnType::Default => parse_quote!(()),
                ReturnType::Type(_, ty) => (**ty).clone(),
            },
        })
    }
}

impl Param {
    fn parse(pattern: &Pat, ty: &Type) -> Result<Param> {
        match pattern {
            Pat::Ident(binding) => {
                let name = binding.ident.unraw().to_string().trim_start_matches('_').to_owned();
                Ok(Param { ident: binding.ident.clone(), name, ty: ty.clone() })
            }
            // `Json(order): Json<Order>`
            Pat::TupleStruct(wrapper) if wrapper.elems.len() == 1 => Param::parse(&wrapper.elems[0], ty),
            _ => Err(Error::new_spanned(pattern, "a parameter needs a name, since callers can pass it by name")),
        }
    }
}
