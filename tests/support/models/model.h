// What a store may hold, as plain byte arrays. It knows the promises, and nothing of how they
// are kept.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "base/result.h"

namespace vdisk::test {

// The bytes of each DISK and DISK@SNAP.
using Contents = std::map<std::string, std::string>;

enum class Crash : bool { kKill, kPowerCut };

class Model {
 public:
  Model() = default;
  explicit Model(const Contents& contents);

  std::vector<std::string> disks() const;
  std::vector<std::string> snapshots() const;
  bool has(const std::string& ref) const { return images_.contains(ref); }
  // With every write so far.
  const std::string& bytes(const std::string& ref) const {
    return *images_.at(ref).versions.back();
  }

  // Until acknowledged, each of its blocks may be old or new.
  void begin_write(const std::string& disk, uint64_t offset, std::string_view bytes);
  void acknowledge(const std::string& disk);
  void flush(const std::string& disk);

  void set(const std::string& ref, std::string bytes);
  void resize(const std::string& disk, uint64_t size);
  // A disk's snapshots go with it.
  void rename(const std::string& disk, const std::string& new_name);
  void remove(const std::string& ref);

  // Fails, saying where, unless the promises allow `found` after such a crash.
  Status allows(const Contents& found, Crash crash) const;

 private:
  struct Image {
    std::vector<std::shared_ptr<const std::string>> versions;  // From the last flushed one on.
    size_t acknowledged = 0;
  };

  std::map<std::string, Image> images_;
};

}  // namespace vdisk::test
