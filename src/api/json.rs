//! Protobuf's JSON form of our own messages.

use std::sync::LazyLock;

use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, MethodDescriptor, SerializeOptions};
use tonic::Status;

use super::{Call, Method};

static POOL: LazyLock<DescriptorPool> =
    LazyLock::new(|| DescriptorPool::decode(crate::proto::DESCRIPTORS).unwrap_or_default());

fn descriptor(method: &Method) -> Result<MethodDescriptor, Status> {
    let find =
        |(service, name)| POOL.get_service_by_name(service)?.methods().find(|method| method.name() == name);
    method
        .path
        .trim_start_matches('/')
        .split_once('/')
        .and_then(find)
        .ok_or_else(|| Status::unimplemented("this method has no JSON form"))
}

/// Answers a request in JSON. An unknown field is an error, since a misspelt `activeRole` would widen access.
pub(crate) fn answer(method: &Method, call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    super::unique_keys::check(request)?;
    let mut text = serde_json::Deserializer::from_slice(request);
    let request = DynamicMessage::deserialize(descriptor(method)?.input(), &mut text);
    let request = request.map_err(|error| Status::invalid_argument(format!("invalid request: {error}")))?;
    let mut json = Vec::new();
    write_response(
        method,
        &(method.answer)(call, &request.encode_to_vec())?,
        &mut serde_json::Serializer::new(&mut json),
    )?;
    Ok(json)
}

/// Writes every field, so that `"allowed": false` is there to be read.
pub(crate) fn write_response<S: serde::Serializer>(
    method: &Method,
    response: &[u8],
    serializer: S,
) -> Result<S::Ok, Status> {
    let message = DynamicMessage::decode(descriptor(method)?.output(), response)
        .map_err(|error| Status::internal(error.to_string()))?;
    let options = SerializeOptions::new().skip_default_fields(false);
    message.serialize_with_options(serializer, &options).map_err(|error| Status::internal(error.to_string()))
}
