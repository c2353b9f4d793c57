//! Turns one Rust function into the expression that declares it to scripts.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Attribute, Error, FnArg, GenericArgument, GenericParam, Ident, Lifetime, Pat, PathArguments,
    ReceiverKind, ReturnType, Safety, Signature, Type, TypeParamBound, TypeReference, parse_quote,
    parse_quote_spanned,
};

use crate::accessor::{self, Borrows};
use crate::options::{self, Options};
use crate::{erased, fields, iterator};

/// A `HostFunction` for a method of `owner`, or for a free function. `is_plain` says that the owner
/// is plain data, and so is copied in and out for a `&mut self`.
pub fn declare(
    signature: &mut Signature,
    owner: Option<&Type>,
    is_plain: bool,
    attributes: &[Attribute],
    options: &Options,
) -> syn::Result<TokenStream> {
    let mut concrete = Concrete { owner, generics: type_parameters(signature)?, references: 0 };
    let mut parameters = (signature.inputs.iter().enumerate())
        .map(|(position, input)| Parameter::read(position, input, &mut concrete))
        .collect::<syn::Result<Vec<_>>>()?;
    if let Some(Parameter { name, ty, span, is_changed, .. }) =
        parameters.first_mut().filter(|_| is_plain)
        && let Type::Reference(TypeReference { mutability: Some(_), elem, .. }) = ty
        && name == "self"
    {
        if signature.asyncness.is_some() || options.operator.is_some() {
            let message = "an operator or an `async fn` of plain data takes `self` or `&self`, and \
                           returns the new value";
            return Err(Error::new(*span, message));
        }
        (*ty, *is_changed) = ((**elem).clone(), true);
    }
    if let Some(symbol) = &options.operator {
        let is_fit = may_take(signature, 2) || symbol.value() == "-" && may_take(signature, 1);
        if !is_fit {
            let message = "an operator takes two operands, or one for `-`";
            return Err(Error::new(symbol.span(), message));
        }
    }

    let ident = &signature.ident;
    let path = match owner {
        Some(owner) => {
            let owner = with_lifetimes(owner, "'_");
            let owner = respanned(owner.into_token_stream(), ident.span());
            quote_spanned!(ident.span()=> <#owner>::#ident)
        }
        None => quote!(#ident),
    };
    let name = fields::name_of(ident, options);
    let mut function = if signature.asyncness.is_some() {
        if let Some(parameter) = parameters.iter().find(|parameter| parameter.borrowing.is_some()) {
            let message = "an `async fn` cannot take a resource that has a lifetime parameter";
            return Err(Error::new(parameter.span, message));
        }
        quote_spanned!(ident.span()=> ::lozenge::HostFunction::new_async(#name, #path))
    } else {
        blocking(&name, &path, signature, &parameters, options, &mut concrete)?
    };

    let names = parameters.iter().map(|parameter| &parameter.name);
    let doc = options::doc(attributes);
    function.extend(quote!(.parameters(&[#(#names),*]).doc(#doc)));
    let changes_self = parameters.iter().any(|parameter| parameter.is_changed);
    function.extend(changes_self.then(|| quote!(.changes_self())));
    function.extend(options.operator.as_ref().map(|symbol| quote!(.operator(#symbol))));
    function.extend(fields::role(signature, options)?);
    function.extend(options.flag("fresh").map(|_| quote!(.fresh())));
    function.extend(options.signature.as_ref().map(|text| quote!(.signature(#text))));
    // The bound on the whole function says only that something is wrong, and these say where.
    let checks = parameters.iter().filter(|it| it.borrowing.is_none()).map(|Parameter { ty, .. }| {
        quote_spanned!(ty.span()=> ::lozenge::internal::parameter::<#ty, _>();)
    });
    Ok(quote!({ #(#checks)* #function }))
}

/// Whether scripts may see that many parameters. They do not see our `Context` or `Calls`, but a
/// macro cannot tell those from the host's own types of the same names, so `build()` counts again.
pub fn may_take(signature: &Signature, count: usize) -> bool {
    let may_be_hidden = |input: &&FnArg| {
        matches!(input, FnArg::Typed(typed) if matches!(&*typed.ty, Type::Path(ty)
            if ty.path.segments.last().is_some_and(|it| it.ident == "Context" || it.ident == "Calls")))
    };
    let all = signature.inputs.len();
    (all - signature.inputs.iter().filter(may_be_hidden).count()..=all).contains(&count)
}

/// The `HostFunction` for a function that is not `async`, whose result may borrow.
fn blocking(
    name: &str,
    path: &TokenStream,
    signature: &Signature,
    parameters: &[Parameter],
    options: &Options,
    concrete: &mut Concrete,
) -> syn::Result<TokenStream> {
    let span = signature.ident.span();
    let mut result = match &signature.output {
        ReturnType::Type(_, result) => (**result).clone(),
        ReturnType::Default => parse_quote_spanned!(span=> ()),
    };
    concrete.references = 0;
    concrete.visit_type_mut(&mut result);
    let (borrows, is_borrowed) = (Borrows::of(&result), concrete.references > 0);
    let types: Vec<Type> = parameters.iter().map(|parameter| parameter.ty.clone()).collect();
    let is_part = options.flag("part").is_some() || options.view.is_some();
    if is_part || borrows.has_mut || erased::erase(&mut result.clone(), path).is_some() {
        let view = options.view.as_ref();
        return accessor::declare(name, path, &types, &result, concrete.owner, view);
    }
    let may_be_part = is_borrowed
        && !borrows.has_impl
        // The function that erases a lifetime must name that of its result, which a `Cow` may hide.
        && !(borrows.has_cow && parameters.iter().any(|parameter| parameter.borrowing.is_some()))
        && parameters.iter().skip(1).all(|parameter| parameter.borrowing.is_none())
        && concrete.generics.is_empty()
        && parameters.first().is_some_and(|first| !first.is_changed);
    if !may_be_part {
        let detach = quote_spanned!(result.span()=> ::lozenge::internal::Detach::detach);
        let closure = closure(path, signature, parameters, is_borrowed.then_some(detach));
        return Ok(quote_spanned!(span=> ::lozenge::HostFunction::new(#name, #closure)));
    }
    let (way, crossing) = (Ident::new("lozenge_way", span), accessor::crossing(&result));
    let closure =
        closure(path, signature, parameters, Some(quote_spanned!(result.span()=> #way.detach)));
    let path = erased::accessor(path, &types, &result);
    Ok(quote_spanned!(span=> { let #way = #crossing; #way.declare(#name, #path, move #closure) }))
}

/// The same tokens, for which errors point at `span`.
fn respanned(tokens: TokenStream, span: Span) -> TokenStream {
    let relocate = |mut token: TokenTree| {
        token.set_span(token.span().located_at(span));
        token
    };
    tokens.into_iter().map(relocate).collect()
}

/// A closure with no generics that calls the function. `detach` copies what its result borrows.
fn closure(
    path: &TokenStream,
    signature: &Signature,
    parameters: &[Parameter],
    detach: Option<TokenStream>,
) -> TokenStream {
    let span = signature.ident.span();
    let own = parameters.first().filter(|it| it.is_changed).map(|parameter| &parameter.variable);
    let variables = parameters.iter().map(|Parameter { variable, .. }| {
        if own == Some(variable) { quote!(&mut #variable) } else { quote!(#variable) }
    });
    let mut body = quote_spanned!(span=> #path(#(#variables),*));
    if let ReturnType::Type(_, result) = &signature.output {
        body = iterator::converted(&body, result).unwrap_or(body);
        if let Some(detach) = detach {
            body = quote_spanned!(result.span()=> #detach(#body));
        }
        let value = Ident::new("lozenge_result", result.span());
        if result.to_token_stream().to_string().contains("Result") {
            body = quote_spanned!(result.span()=> {
                use ::lozenge::internal::ErrorChoice as _;
                let #value = #body;
                (&&&&::lozenge::internal::Errors::of(&#value)).errors(#value)
            });
        }
        body = quote_spanned!(result.span()=> { let #value = #body; ::lozenge::internal::result(#value) });
    }
    if let Some(own) = own {
        body = quote!({
            let mut #own = #own;
            let result = #body;
            (::lozenge::internal::result(#own), result)
        });
    }
    for Parameter { variable, borrowing, span, .. } in parameters.iter().rev() {
        if borrowing.is_some() {
            body = quote_spanned!(*span=> #variable.with(|#variable| #body));
        }
    }
    let inputs = parameters.iter().map(|Parameter { variable, ty, borrowing, .. }| {
        let ty = borrowing.as_ref().unwrap_or(ty);
        quote!(#variable: #ty)
    });
    quote_spanned!(span=> |#(#inputs),*| #body)
}

/// The function's type parameters, each of which gains the bounds that let it pass through a script.
fn type_parameters(signature: &mut Signature) -> syn::Result<Vec<Ident>> {
    if let Safety::Unsafe(token) = &signature.safety {
        return Err(Error::new(token.span, "scripts cannot call an `unsafe fn`"));
    }
    let is_conversion = |bound: &TypeParamBound| {
        let text = bound.to_token_stream().to_string();
        text.ends_with("FromScript") || text.ends_with("IntoScript")
    };
    let mut generics = Vec::new();
    for parameter in &mut signature.generics.params {
        match parameter {
            GenericParam::Lifetime(_) => {}
            GenericParam::Type(ty)
                if ty.bounds.iter().all(is_conversion) && signature.asyncness.is_none() =>
            {
                ty.bounds.extend::<[TypeParamBound; 2]>([
                    parse_quote!(::lozenge::FromScript),
                    parse_quote!(::lozenge::IntoScript),
                ]);
                generics.push(ty.ident.clone());
            }
            _ => {
                let message = "a type parameter stands for a script's value that passes through \
                               untouched: it can have no bounds, and its function cannot be `async`";
                return Err(Error::new_spanned(parameter, message));
            }
        }
    }
    Ok(generics)
}

struct Parameter {
    name: String,
    variable: Ident,
    ty: Type,
    /// The guard to take instead, if this borrows a resource that has a lifetime parameter.
    borrowing: Option<Type>,
    /// It is the `&mut self` of plain data, which is taken by value and then returned.
    is_changed: bool,
    span: Span,
}

impl Parameter {
    fn read(position: usize, input: &FnArg, concrete: &mut Concrete) -> syn::Result<Parameter> {
        let span = input.span();
        let (name, mut ty): (String, Type) = match input {
            FnArg::Receiver(receiver) => {
                let ty = match &receiver.kind {
                    ReceiverKind::Value => parse_quote_spanned!(span=> Self),
                    ReceiverKind::Reference(_, lifetime, mutable) => {
                        parse_quote_spanned!(span=> &#lifetime #mutable Self)
                    }
                    ReceiverKind::Typed(_, ty) => (**ty).clone(),
                    _ => return Err(Error::new(span, "expected `self`, `&self` or `&mut self`")),
                };
                ("self".into(), ty)
            }
            FnArg::Typed(typed) => match &*typed.pat {
                Pat::Ident(pattern) => (pattern.ident.unraw().to_string(), (*typed.ty).clone()),
                _ => (format!("argument{position}"), (*typed.ty).clone()),
            },
        };
        refuse_unsupported(&ty)?;
        concrete.visit_type_mut(&mut ty);
        let variable = format_ident!("lozenge_argument{position}", span = span);
        Ok(Parameter { name, variable, borrowing: guard_for(&ty), is_changed: false, ty, span })
    }
}

fn refuse_unsupported(ty: &Type) -> syn::Result<()> {
    let message = match ty {
        Type::Reference(reference)
            if reference.lifetime.as_ref().is_some_and(|lifetime| lifetime.ident == "static") =>
        {
            "an argument is borrowed only for the call, so it cannot be `&'static`: \
             drop the lifetime, or take an owned value"
        }
        Type::Path(_) if ty.to_token_stream().to_string().contains("Callback < 'static") => {
            "a `Callback` lasts only for the call: to keep a function, take a `lozenge::Handler`"
        }
        Type::ImplTrait(_) => {
            "scripts need a concrete type here: for a function, take a `lozenge::Callback` or a \
             `lozenge::Handler`"
        }
        _ => return Ok(()),
    };
    Err(Error::new_spanned(ty, message))
}

fn guard_for(ty: &Type) -> Option<Type> {
    let Type::Reference(reference) = ty else { return None };
    let family =
        has_lifetime(&reference.elem).then(|| with_lifetimes(&reference.elem, "'static"))?;
    Some(match reference.mutability {
        Some(_) => parse_quote_spanned!(ty.span()=> ::lozenge::BorrowedMut<'_, #family>),
        None => parse_quote_spanned!(ty.span()=> ::lozenge::Borrowed<'_, #family>),
    })
}

/// Whether the type is written `Name<'a>`, with a lifetime other than `'static`.
pub fn has_lifetime(ty: &Type) -> bool {
    let Type::Path(ty) = ty else { return false };
    ty.path.segments.last().is_some_and(|segment| {
        let PathArguments::AngleBracketed(arguments) = &segment.arguments else { return false };
        arguments.args.iter().any(|argument| {
            matches!(argument, GenericArgument::Lifetime(lifetime) if lifetime.ident != "static")
        })
    })
}

/// The type with each lifetime but `'static` replaced.
pub fn with_lifetimes(ty: &Type, lifetime: &str) -> Type {
    struct Replace<'a>(&'a str);

    impl VisitMut for Replace<'_> {
        fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
            if lifetime.ident != "static" {
                *lifetime = Lifetime::new(self.0, lifetime.span());
            }
        }
    }

    let mut ty = ty.clone();
    Replace(lifetime).visit_type_mut(&mut ty);
    ty
}

pub fn without_self(ty: &Type, owner: &Type) -> Type {
    let mut ty = ty.clone();
    Concrete { owner: Some(owner), generics: Vec::new(), references: 0 }.visit_type_mut(&mut ty);
    ty
}

/// Rewrites a type so that it can stand outside its function: without `Self`, the function's type
/// parameters, or named lifetimes.
struct Concrete<'a> {
    owner: Option<&'a Type>,
    generics: Vec<Ident>,
    /// How many references and `Cow`s it has met that are not `'static`.
    references: usize,
}

impl VisitMut for Concrete<'_> {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        let written = ty.to_token_stream().to_string();
        if let Some(owner) = self.owner.filter(|_| written == "Self") {
            *ty = owner.clone();
        } else if let Some(position) = self.generics.iter().position(|name| *name == written) {
            *ty = parse_quote_spanned!(ty.span()=> ::lozenge::Generic<#position>);
            return;
        }
        let is_borrowed =
            |it: &TypeReference| it.lifetime.as_ref().is_none_or(|it| it.ident != "static");
        self.references += usize::from(matches!(ty, Type::Reference(it) if is_borrowed(it)));
        let is_cow = matches!(ty, Type::Path(it) if it.path.segments.last().is_some_and(|it| it.ident == "Cow"));
        self.references += usize::from(is_cow && !written.contains("'static"));
        visit_mut::visit_type_mut(self, ty);
        *ty = with_lifetimes(ty, "'_");
    }
}
