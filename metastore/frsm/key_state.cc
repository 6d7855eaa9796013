#include "metastore/frsm/key_state.h"

#include <algorithm>

#include "base/checksum.h"

namespace vdisk::metastore::frsm {

StatePtr accepted_in(Term term, const KeyState& state) {
  auto copy = std::make_shared<KeyState>(state);
  copy->accepted = term;
  return copy;
}

void Span::clip(const std::string& other_end) {
  if (!other_end.empty() && (end.empty() || other_end < end)) end = other_end;
}

Span Span::of(std::string_view prefix, std::string_view after) {
  Span span{std::max(std::string(prefix), key_after(after)), std::string(prefix)};
  while (span.end.ends_with('\xff')) span.end.pop_back();
  if (!span.end.empty()) ++span.end.back();
  return span;
}

const Item* Page::find(std::string_view key) const {
  const auto found = std::ranges::lower_bound(items, key, {}, &Item::key);
  return found != items.end() && found->key == key ? &*found : nullptr;
}

uint64_t Page::digest() const {
  std::string summary;
  for (const auto& [key, state] : items) {
    for (const uint64_t field : {checksum(key), state->version.epoch, state->version.timestamp,
                                 state->writer, uint64_t{state->live}, checksum(state->value)}) {
      put_varint(summary, field);
    }
  }
  return checksum(summary);
}

bool PageBuilder::add(Item item) {
  if (page_.items.size() >= most_keys_ || bytes_ >= kFullBytes) {
    page_.span.end = std::move(item.key);
    return false;
  }
  bytes_ += item.key.size() + (item.state ? item.state->value.size() : 0);
  page_.items.push_back(std::move(item));
  return true;
}

}  // namespace vdisk::metastore::frsm
