// Reads the members of one archive, and verifies the archive while doing so.
#pragma once

#include <map>

#include "cli/images/input.h"
#include "cli/images/manifest.h"
#include "cli/images/scratch.h"

namespace vdisk::cli {

struct ArchiveHeader;
class Libarchive;

// Gives the regular files in one tar, zip or 7z archive, in order. Links, devices and folders are
// skipped. It reports the end only if the archive is intact and agrees with its manifest, if it has
// one. Otherwise it fails.
class ArchiveReader {
 public:
  // Which members have to be intact: only those given to use_member(), or all.
  enum class Verify : bool { kUsedMembers, kAllMembers };

  struct Member {
    std::string name;  // Without a leading "./".
    // It can be read only until the next call of next(), unless its file() is set.
    std::unique_ptr<Input> content;
    bool is_sparse = false;
  };

  static Result<std::unique_ptr<ArchiveReader>> open(std::unique_ptr<Input> input,
                                                     const ImageFormat& format, Verify verify,
                                                     Scratch& scratch);
  ArchiveReader(std::unique_ptr<Libarchive> library, const ImageFormat& format, Verify verify);
  ~ArchiveReader();

  const std::string& name() const;
  // Returns the next member, or nothing at the archive's end.
  Result<std::optional<Member>> next();
  // Records that the disk may be made from the member that next() gave last, which must then be
  // verified.
  void use_member() { records_[current_].used = true; }

 private:
  class MemberSource;

  // What is needed to check a member against the manifest, which may come after it.
  struct Record {
    std::optional<ImageFile> file;
    std::optional<Digests> digests;
    bool used = false;
  };

  Result<std::optional<ArchiveHeader>> next_header();
  Result<std::optional<node::Chunk>> next_block();
  Status finish_member();
  Status read_manifest(Input& content);
  void start_digests();
  Status check_end();
  Status check_against_manifest(const std::string& member, const ManifestLine& line);

  const std::unique_ptr<Libarchive> library_;
  const ImageFormat& format_;
  const Verify verify_;
  bool is_ova_;
  std::map<std::string, ManifestLine> manifest_;
  std::map<std::string, Record> records_;

  std::string current_;
  std::optional<uint64_t> current_size_;
  uint64_t current_offset_ = 0;
  bool current_ended_ = true;
  std::optional<uint64_t> next_header_at_;
};

}  // namespace vdisk::cli
