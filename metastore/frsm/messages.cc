#include "metastore/frsm/messages.h"

namespace vdisk::metastore::frsm {
namespace {

constexpr size_t kOverhead = 128;

size_t bytes_in(const StatePtr& state) { return state ? state->value.size() : 0; }
size_t bytes_in(const Span& span) { return span.from.size() + span.end.size(); }

size_t bytes_in(const Page& page) {
  size_t bytes = bytes_in(page.span);
  for (const Item& item : page.items) bytes += kOverhead + item.key.size() + bytes_in(item.state);
  return bytes;
}

template <typename Any>
size_t estimate_size(const Any& any) {
  size_t bytes = kOverhead;
  if constexpr (requires { any.key; }) bytes += any.key.size();
  if constexpr (requires { any.value; }) bytes += any.value ? any.value->size() : 0;
  if constexpr (requires { any.state; }) bytes += bytes_in(any.state);
  if constexpr (requires { any.span; }) bytes += bytes_in(any.span);
  if constexpr (requires { any.page; }) bytes += bytes_in(any.page);
  if constexpr (requires { any.operation; }) bytes += estimated_size(*any.operation);
  return bytes;
}

}  // namespace

const std::string* key_of(const Operation& operation) {
  if (const auto* read = std::get_if<Read>(&operation)) return &read->key;
  const auto* mutation = std::get_if<Mutation>(&operation);
  return mutation != nullptr ? &mutation->key : nullptr;
}

size_t estimated_size(const Operation& operation) {
  return std::visit([](const auto& any) { return estimate_size(any); }, operation);
}

size_t estimated_size(const Message& message) {
  return std::visit([](const auto& any) { return estimate_size(any); }, message);
}

}  // namespace vdisk::metastore::frsm
