#include "metastore/store.h"

namespace vdisk::metastore {

Status check_limits(const Mutation& mutation) {
  if (!mutation.key.empty() && mutation.key.size() <= kMaxKeySize &&
      (!mutation.value || mutation.value->size() <= kMaxValueSize)) {
    return {};
  }
  return fail(Code::kInvalid, "a metadata key has 1 to {} bytes, and a value at most {}",
              kMaxKeySize, kMaxValueSize);
}

Result<std::optional<Entry>> Store::read(const std::string& key) {
  return std::move(read_batch({&key, 1}).front());
}

Result<Version> Store::apply(const Mutation& mutation) {
  return std::move(apply_batch({&mutation, 1}).front());
}

Status Store::for_each(std::string_view prefix, const std::function<Status(const Entry&)>& visit) {
  constexpr size_t kPage = 512;
  std::string after;
  while (true) {
    const auto page = VDISK_TRY(scan(prefix, after, kPage));
    for (const Entry& entry : page) VDISK_TRY(visit(entry));
    if (page.size() < kPage) return {};
    after = page.back().key;
  }
}

}  // namespace vdisk::metastore
