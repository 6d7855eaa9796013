// Decides which member of an archive is the disk to import. It does no I/O: archive_disk.cc reads
// the archive, and records each member here as it passes.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "cli/images/member_rank.h"

namespace vdisk::cli {

// What is remembered of a member once the reader has moved past it.
struct ArchiveEntry {
  std::string name;  // Within a nested archive, it is such as "inner.ova/disk.vmdk".
  MemberRank rank = MemberRank::kSideFile;
  bool is_clearly_disk = false;
  bool is_large = false;  // It has at least 1 MiB, or its size is unknown.
  const ImageFormat* format = nullptr;
  std::vector<std::string> extents;  // If it is a VMDK descriptor, the members that it names.
  std::optional<ImageFile> file;     // Its content, if that was kept because the disk may need it.
  std::optional<Error> problem;      // The error to report if it is chosen as the disk.
};

// Returns the name of the member that the member `from` calls `name`. Extents always lie beside
// their descriptor, so "disk-flat.vmdk" in "vm/disk.vmdk" means "vm/disk-flat.vmdk".
std::string sibling_member(const std::string& from, std::string_view name);

class MemberSelector {
 public:
  // `archive_name` is for messages. `wanted` is the value of --member, and may be empty.
  MemberSelector(std::string archive_name, std::string wanted)
      : archive_name_(std::move(archive_name)), wanted_(std::move(wanted)) {}

  const std::string& wanted() const { return wanted_; }
  // Whether --member names that member. It may leave out the folders and archives around it.
  bool is_named(const std::string& name) const;
  // Records that --member has named this nested archive, so the disk is to be found within it.
  void choose_within(const std::string& archive) { chosen_archive_ = archive + "/"; }

  // Records a member, for the caller to fill in. The result is valid until the next call.
  ArchiveEntry& add(const std::string& name);
  const std::vector<ArchiveEntry>& entries() const { return entries_; }
  std::vector<const ArchiveEntry*> entries_named(const std::string& name) const;

  // Records that a VMDK descriptor names the member `extent`, which is then no disk by itself.
  void add_extent(ArchiveEntry& descriptor, const std::string& extent);
  // Whether a descriptor that has been seen so far names that member.
  bool is_extent(const std::string& name) const { return extents_.contains(name); }

  // A stream cannot be read twice, so these two say whether a passing member has to be kept.
  bool may_need_extent(const std::string& name) const;
  // Whether the entry outranks all that were given here before. A second member of the same rank
  // need not be kept, since it can only make the choice ambiguous.
  bool is_best_so_far(const ArchiveEntry& entry);

  // Returns the disk, once all members have been recorded. It fails if there is none, or several.
  Result<const ArchiveEntry*> choose() const;
  // The error for a member that might be a disk, but is imported only if --member names it.
  Failure unclear(const ArchiveEntry& entry) const;

 private:
  bool is_in_chosen_archive(const ArchiveEntry& entry) const;
  template <typename Test>
  std::vector<const ArchiveEntry*> entries_where(const Test& test) const;
  // Returns the members of the highest rank. Unless `anywhere` is set, it heeds choose_within().
  std::vector<const ArchiveEntry*> find_disks(bool anywhere) const;

  const std::string archive_name_;
  const std::string wanted_;
  std::vector<ArchiveEntry> entries_;
  std::set<std::string> extents_;
  std::optional<std::string> chosen_archive_;
  MemberRank best_rank_ = MemberRank::kSideFile;
};

}  // namespace vdisk::cli
