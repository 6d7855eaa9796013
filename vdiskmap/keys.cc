#include "vdiskmap/keys.h"

#include <algorithm>

namespace vdisk::vdiskmap::keys {

std::string with_id(std::string_view prefix, uint64_t id) {
  std::string key(prefix);
  for (int shift = 56; shift >= 0; shift -= 8) key.push_back(static_cast<char>(id >> shift));
  return key;
}

std::string with_ids(std::string_view prefix, uint64_t first, uint64_t second) {
  return with_id(with_id(prefix, first), second);
}

uint64_t id_in(std::string_view key) {
  uint64_t id = 0;
  for (const char byte : key.substr(metastore::kKeyPrefixSize, sizeof id))
    id = id << 8 | static_cast<uint8_t>(byte);
  return id;
}

std::string_view after_id(std::string_view key) {
  return key.substr(std::min(metastore::kKeyPrefixSize + sizeof(uint64_t), key.size()));
}

uint64_t second_id_in(std::string_view key) {
  return key.size() > metastore::kKeyPrefixSize + sizeof(uint64_t)
             ? id_in(key.substr(sizeof(uint64_t)))
             : 0;
}

}  // namespace vdisk::vdiskmap::keys
