// A model of what a store may hold, as plain byte arrays. It encodes the promises in
// docs/internals/architecture.md, and knows nothing of how the store keeps them.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "base/result.h"

namespace vdisk::test {

// The bytes of each DISK and DISK@SNAP.
using Contents = std::map<std::string, std::string>;

// A kill must preserve every acknowledged write. A power cut must preserve every flushed write.
enum class Crash : bool { kKill, kPowerCut };

class Model {
 public:
  Model() = default;
  explicit Model(const Contents& contents);

  std::vector<std::string> disks() const;
  std::vector<std::string> snapshots() const;
  bool has(const std::string& ref) const { return images_.contains(ref); }
  // The content of a disk or snapshot with every write applied, even those not yet acknowledged.
  const std::string& bytes(const std::string& ref) const {
    return *images_.at(ref).versions.back();
  }

  // Records a write that has been sent. Until acknowledge(), each of its blocks may be old or new.
  void begin_write(const std::string& disk, uint64_t offset, std::string_view bytes);
  void acknowledge(const std::string& disk);
  void flush(const std::string& disk);

  // Creates or replaces a disk or snapshot, whose content counts as flushed.
  void set(const std::string& ref, std::string bytes);
  void resize(const std::string& disk, uint64_t size);
  // Renaming or removing a disk also renames or removes its snapshots.
  void rename(const std::string& disk, const std::string& new_name);
  void remove(const std::string& ref);

  // Checks that the promises allow `found` after such a crash. The error names the first mismatch.
  Status allows(const Contents& found, Crash crash) const;

 private:
  struct Image {
    // The content at the last flush, and then after each later write.
    std::vector<std::shared_ptr<const std::string>> versions;
    // The index in `versions` of the last acknowledged write.
    size_t acknowledged = 0;
  };

  std::map<std::string, Image> images_;
};

}  // namespace vdisk::test
