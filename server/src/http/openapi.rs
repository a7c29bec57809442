//! The API's description. Each handler declares its own route, so the two cannot drift apart; what
//! they all have in common is added here.

use std::collections::HashSet;

use granary_protocol::Problem;
use utoipa::{
    OpenApi,
    openapi::{
        self, Content, Ref, Required, ResponseBuilder, Server,
        path::{Operation, ParameterBuilder, ParameterIn},
        schema::{Object, Type},
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "Granary",
        version = "1",
        description = "Times are milliseconds since the Unix epoch, and sizes are bytes."
    ),
    components(schemas(Problem)),
    security(("token" = []))
)]
struct Common;

/// `root` is the path that the site is served under.
pub(super) fn complete(routes: openapi::OpenApi, root: &str) -> openapi::OpenApi {
    let mut api = Common::openapi().merge_from(routes);
    api.servers = (!root.is_empty()).then(|| vec![Server::new(root)]);
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    api.components.get_or_insert_default().add_security_scheme("token", bearer);

    let mut ids = HashSet::new();
    for (route, mut item) in std::mem::take(&mut api.paths.paths) {
        let methods = [
            ("get", &mut item.get),
            ("patch", &mut item.patch),
            ("head", &mut item.head),
            ("put", &mut item.put),
            ("post", &mut item.post),
            ("delete", &mut item.delete),
            ("options", &mut item.options),
        ];
        for (method, operation) in methods {
            let Some(operation) = operation else { continue };
            // One handler may take several methods.
            if let Some(id) =
                operation.operation_id.as_mut().filter(|id| !ids.insert(id.to_string()))
            {
                *id = format!("{id}_{method}");
            }
            add_common(operation, &route);
        }
        api.paths.paths.insert(route.replace("{*", "{"), item);
    }
    api
}

fn add_common(operation: &mut Operation, route: &str) {
    let names = route.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    for name in names {
        let parameter = ParameterBuilder::new()
            .name(name.trim_start_matches('*'))
            .parameter_in(ParameterIn::Path)
            .required(Required::True)
            .description(name.starts_with('*').then_some("Its slashes may be percent-encoded."))
            .schema(Some(Object::with_type(Type::String)));
        operation.parameters.get_or_insert_default().push(parameter.build().into());
    }
    let problem = Content::new(Some(Ref::from_schema_name("Problem")));
    let failure = ResponseBuilder::new()
        .description("A problem document with a stable `code`.")
        .content("application/problem+json", problem);
    operation.responses.responses.insert("default".to_owned(), failure.build().into());
}
