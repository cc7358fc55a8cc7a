//! Finds what breaks a client between two OpenAPI descriptions.
//!
//! A description is flattened into places, such as `GET /api/v1/gaps reply 200 application/json gaps [] start`, so the
//! names of its schemas and the way that they are composed do not matter.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

/// What may stand in a route, a parameter, a body or a field.
#[derive(Default)]
struct Shape {
    required: bool,
    types: BTreeSet<String>,
    /// Empty unless it is an enumeration.
    values: BTreeSet<String>,
}

type Places = BTreeMap<Vec<String>, Shape>;

pub fn breaks(old: &Value, new: &Value) -> Vec<String> {
    let (old, new) = (places(old), places(new));
    let is_sent = |place: &[String]| place.get(1).is_some_and(|part| part == "request");
    let mut breaks = Vec::new();
    let mut note = |place: &[String], what: &str| breaks.push(format!("{}: {what}", place.join(" ")));
    for (place, old) in &old {
        let Some(new) = new.get(place) else {
            note(place, "is gone");
            continue;
        };
        // What is sent must still be taken, and what comes back must still be understood.
        let (given, taken) = if is_sent(place) { (old, new) } else { (new, old) };
        if !given.types.is_subset(&taken.types) {
            note(place, "has changed its type");
        }
        if taken.required && !given.required {
            note(place, if is_sent(place) { "is now required" } else { "may now be absent" });
        }
        if !new.values.is_empty() && !old.values.is_subset(&new.values) {
            note(place, "has lost a value");
        }
    }
    for (place, shape) in &new {
        if shape.required && is_sent(place) && !old.contains_key(place) && old.contains_key(&place[..place.len() - 1]) {
            note(place, "is new, and required");
        }
    }
    breaks
}

fn places(spec: &Value) -> Places {
    let mut walk = Walk { spec, places: Places::new() };
    for (path, operations) in fields(&spec["paths"]) {
        for (method, operation) in fields(operations) {
            walk.operation(format!("{} {path}", method.to_uppercase()), operation);
        }
    }
    walk.places
}

struct Walk<'a> {
    spec: &'a Value,
    places: Places,
}

impl Walk<'_> {
    fn operation(&mut self, route: String, operation: &Value) {
        let request = self.enter(std::slice::from_ref(&route), "request", false);
        let secrets = list(&operation["security"]);
        for (name, _) in secrets.iter().flat_map(fields) {
            self.enter(&request, &format!("with {name}"), secrets.len() == 1);
        }
        for parameter in list(&operation["parameters"]) {
            let name = format!("{} {}", text(&parameter["in"]), text(&parameter["name"]));
            let place = self.enter(&request, &name, parameter["required"] == true);
            self.schema(&place, &parameter["schema"]);
        }
        if let Some(body) = operation.get("requestBody") {
            let place = self.enter(&request, "body", body["required"] == true);
            self.content(&place, body);
        }
        for (status, reply) in fields(&operation["responses"]) {
            let place = self.enter(std::slice::from_ref(&route), &format!("reply {status}"), false);
            self.content(&place, reply);
        }
    }

    fn content(&mut self, place: &[String], message: &Value) {
        for (media_type, content) in fields(&message["content"]) {
            let place = self.enter(place, media_type, false);
            self.schema(&place, &content["schema"]);
        }
    }

    fn schema(&mut self, place: &[String], schema: &Value) {
        if let Some(reference) = schema["$ref"].as_str() {
            return self.schema(place, self.spec.pointer(&reference[1..]).unwrap());
        }
        let shape = self.places.get_mut(place).unwrap();
        shape.types.extend(list(&schema["type"]).iter().map(text));
        shape.values.extend(list(&schema["enum"]).iter().map(text));
        for part in ["allOf", "oneOf", "anyOf"].iter().flat_map(|key| list(&schema[key])) {
            self.schema(place, part);
        }
        for (name, field) in fields(&schema["properties"]) {
            let place = self.enter(place, name, list(&schema["required"]).contains(&json!(name)));
            self.schema(&place, field);
        }
        if let Some(item) = schema.get("items") {
            let place = self.enter(place, "[]", false);
            self.schema(&place, item);
        }
    }

    /// Notes a place inside `outer`, and returns it.
    fn enter(&mut self, outer: &[String], name: &str, required: bool) -> Vec<String> {
        let place = [outer, &[name.to_owned()]].concat();
        self.places.entry(place.clone()).or_default().required |= required;
        place
    }
}

fn fields(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// A lone value counts as a list of one, and a missing one as empty.
fn list(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        value => std::slice::from_ref(value),
    }
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

#[test]
fn each_kind_of_break_is_found_and_an_addition_is_none() {
    let old: Value = serde_json::from_str(include_str!("../../../releases/5fd4d49/openapi.json")).unwrap();
    let (name, number) = (json!({"type": "string"}), json!({"type": "integer"}));
    for (pointer, value, expected) in [
        ("/paths/~1healthz", json!({}), Some("GET /healthz request: is gone")),
        ("/components/schemas/Frontier/properties", json!({}), Some("frontier published: is gone")),
        ("/components/schemas/Frontier/required", json!([]), Some("frontier published: may now be absent")),
        ("/components/schemas/Leader/properties/name/type", json!(["string", "null"]), Some("has changed its type")),
        ("/components/schemas/RecordStatus/enum", json!(["proven"]), Some("status: has lost a value")),
        ("/components/schemas/RangeRequest/required", json!(["quorum"]), Some("quorum: is now required")),
        (
            "/components/schemas/Heartbeat",
            json!({"allOf": [old["components"]["schemas"]["Heartbeat"], {"$ref": "#/components/schemas/NewName"}]}),
            Some("name: is new, and required"),
        ),
        ("/components/schemas/NewName/properties", json!({"name": name, "more": number}), None),
        ("/components/schemas/NewName/properties/name/type", json!(["string", "null"]), None),
    ] {
        let mut new = old.clone();
        *new.pointer_mut(pointer).unwrap() = value;
        let found = breaks(&old, &new);
        match expected {
            Some(end) => assert!(found.iter().any(|line| line.ends_with(end)), "{pointer}: {found:?}"),
            None => assert!(found.is_empty(), "{pointer}: {found:?}"),
        }
    }
}
