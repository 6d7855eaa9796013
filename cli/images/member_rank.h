// Guesses how likely one member of an archive is to be a disk, from its name, size and first bytes.
// member_selector.h chooses among the members.
#pragma once

#include "cli/images/input.h"

namespace vdisk::cli {

// An archive's disks are its members of the highest rank that it has.
enum class MemberRank : uint8_t {
  kSideFile,  // Something that comes with a disk, such as a README. It is never chosen.
  kUnlikely,  // Binary data of a size that disks do not have.
  kIso,
  kDisk,
};

// Whether the name is that of something that comes with disks, such as a README or a kernel. Such a
// member is not unpacked further.
bool has_side_file_name(std::string_view name);
// Whether the name is like those of the files that a VMDK descriptor names.
bool has_extent_name(std::string_view name);
// Whether the member's content or name says that it is a disk, and not only its size.
bool is_clearly_disk(const Input& member, const ImageFormat& format);
// Ranks a member. Compression and nested archives must have been unpacked first, unless the member
// has a side file's name.
MemberRank rank_of(Input& member, const ImageFormat& format);

}  // namespace vdisk::cli
