#include "cli/images/member_selector.h"

#include <algorithm>
#include <utility>

#include "base/text.h"

namespace vdisk::cli {
namespace {

// In an archive with more members than this, a size alone does not make one of them a disk.
constexpr size_t kFewMembers = 32;
constexpr size_t kMaxListedMembers = 40;

std::string list_entries(const std::vector<const ArchiveEntry*>& entries) {
  std::string list;
  for (size_t i = 0; i < std::min(entries.size(), kMaxListedMembers); ++i)
    list += (i > 0 ? ", " : "") + quote(entries[i]->name);
  if (entries.size() > kMaxListedMembers)
    list += fmt::format(" and {} more", entries.size() - kMaxListedMembers);
  return entries.empty() ? "no files" : list;
}

}  // namespace

std::string sibling_member(const std::string& from, std::string_view name) {
  while (name.starts_with("./")) name.remove_prefix(2);
  return from.substr(0, from.rfind('/') + 1).append(name);
}

ArchiveEntry& MemberSelector::add(const std::string& name) {
  ArchiveEntry& entry = entries_.emplace_back();
  entry.name = name;
  return entry;
}

void MemberSelector::add_extent(ArchiveEntry& descriptor, const std::string& extent) {
  descriptor.extents.push_back(extent);
  if (extent != descriptor.name) extents_.insert(extent);
}

bool MemberSelector::is_named(const std::string& name) const {
  return !wanted_.empty() && (name == wanted_ || name.ends_with("/" + wanted_));
}

bool MemberSelector::is_in_chosen_archive(const ArchiveEntry& entry) const {
  return wanted_.empty() || (chosen_archive_ && entry.name.starts_with(*chosen_archive_));
}

bool MemberSelector::is_best_so_far(const ArchiveEntry& entry) {
  return is_in_chosen_archive(entry) &&
         entry.rank > std::exchange(best_rank_, std::max(best_rank_, entry.rank));
}

bool MemberSelector::may_need_extent(const std::string& name) const {
  if (wanted_.empty() || chosen_archive_) return true;
  if (extension_of(wanted_) != "vmdk") return extents_.contains(name);
  const auto named = std::ranges::find_if(
      entries_, [&](const ArchiveEntry& entry) { return entry.name == wanted_; });
  return named == entries_.end() || std::ranges::count(named->extents, name) > 0;
}

template <typename Test>
std::vector<const ArchiveEntry*> MemberSelector::entries_where(const Test& test) const {
  std::vector<const ArchiveEntry*> found;
  for (const ArchiveEntry& entry : entries_) {
    if (test(entry)) found.push_back(&entry);
  }
  return found;
}

std::vector<const ArchiveEntry*> MemberSelector::entries_named(const std::string& name) const {
  return entries_where([&](const ArchiveEntry& entry) { return entry.name == name; });
}

std::vector<const ArchiveEntry*> MemberSelector::find_disks(bool anywhere) const {
  for (const MemberRank rank : {MemberRank::kDisk, MemberRank::kIso, MemberRank::kUnlikely}) {
    auto disks = entries_where([&](const ArchiveEntry& entry) {
      // An ISO is not preferred to a large file of unknown content.
      const bool rivals_iso =
          rank == MemberRank::kIso && entry.rank == MemberRank::kUnlikely && entry.is_large;
      return (entry.rank == rank || rivals_iso) && !extents_.contains(entry.name) &&
             (anywhere || is_in_chosen_archive(entry));
    });
    if (std::ranges::count(disks, rank, &ArchiveEntry::rank) > 0) return disks;
  }
  return {};
}

Result<const ArchiveEntry*> MemberSelector::choose() const {
  auto found = entries_named(wanted_);
  if (found.empty())
    found = entries_where([&](const ArchiveEntry& entry) { return is_named(entry.name); });
  const auto everything = entries_where([](const ArchiveEntry&) { return true; });
  if (found.empty() && !wanted_.empty() && !chosen_archive_) {
    const auto disks = find_disks(/*anywhere=*/true);
    return fail(Code::kNotFound, "{} has no file {}; give --member one that it holds: {}",
                archive_name_, quote(wanted_), list_entries(disks.empty() ? everything : disks));
  }
  if (found.empty()) {
    found = find_disks(/*anywhere=*/false);
    const auto is_guess = [](const ArchiveEntry* entry) {
      return !entry->is_clearly_disk && entry->rank != MemberRank::kIso;
    };
    if (entries_.size() > kFewMembers && std::ranges::all_of(found, is_guess)) found.clear();
  }
  if (found.empty()) {
    return fail(Code::kNotFound, "{} holds no disk image, but {}; name a disk with --member",
                archive_name_, list_entries(everything));
  }
  if (found.size() > 1 && found.front()->name == found.back()->name) {
    return fail(Code::kRefused,
                "{} holds {} more than once; unpack the one that you want, and import that",
                archive_name_, quote(found.front()->name));
  }
  if (found.size() > 1) {
    return fail(Code::kRefused, "{} holds several disks: {}; choose one with --member",
                archive_name_, list_entries(found));
  }
  if (found.front()->problem) return Failure(*found.front()->problem);
  return found.front();
}

Failure MemberSelector::unclear(const ArchiveEntry& entry) const {
  return fail(Code::kRefused, "it is not clear that {} in {} is a disk; if so, give it to --member",
              quote(entry.name), archive_name_);
}

}  // namespace vdisk::cli
