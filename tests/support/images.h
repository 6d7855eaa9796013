// Disk images for the tests of 'vdisk import'. All of them are generated while the test runs.
#pragma once

#include <string>

#include "tests/support/sandbox.h"

namespace vdisk::test {

// A sandbox with one raw image, which tests convert to other formats and then import.
struct Images : Sandbox {
  Images();

  // Converts the raw image with 'qemu-img convert' and those options, and returns the new file's
  // path. The name gives no hint of the format, and has characters that are special to a shell and
  // to qemu.
  std::string convert(const Words& options) const;
  // Compresses `file` with a program such as gzip, and returns the path of the result.
  std::string compress(const std::string& program, const std::string& file) const;
  // Runs a bash script in the folder "work", which has the raw image as disk.raw. Returns the path
  // of that folder.
  std::string make(const std::string& script) const;

  // Checks that the disk has the raw image's content, and that its zeroes take no space.
  void check_disk(const std::string& name) const;
  // Imports `source`, checks that the disk equals the raw image, and deletes the disk again.
  void check_import(const std::string& source, const Words& options = {},
                    std::string_view input = "") const;
  // Checks that importing `source` fails with a message that includes `part`, and leaves no disk.
  void check_refused(const std::string& source, std::string_view part,
                     const Words& options = {}) const;
  // Like check_import() and check_refused(), but the file is given both by path and through a pipe.
  void check_import_both_ways(const std::string& file, const Words& options = {}) const;
  void check_refused_both_ways(const std::string& file, std::string_view part,
                               const Words& options = {}) const;

  const std::string raw = path("raw");
  // The content of the file `raw`. Part of it compresses, and most of it is zeroes.
  const std::string bytes;
};

// These encode `disk` in formats that qemu can read but not write. The size of `disk` must be a
// multiple of 64 KiB.
std::string dmg_of(std::string_view disk, bool compressed);
std::string cloop_of(std::string_view disk);
std::string bochs_of(std::string_view disk);

// Returns the dynamic VHD `vhd`, changed as if `creator` had made it with a geometry of 1003/12/17.
std::string with_vhd_creator(std::string vhd, std::string_view creator);
// Returns qemu's VHDX `vhdx` as a crash would leave it: only its log has the right block table.
std::string with_unreplayed_log(std::string vhdx);

}  // namespace vdisk::test
