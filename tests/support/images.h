// Images for the tests of import, all made while the test runs.
#pragma once

#include <string>

#include "tests/support/sandbox.h"

namespace vdisk::test {

struct Images : Sandbox {
  Images();

  // As a file whose name says nothing true, and means something to a shell and to qemu.
  std::string convert(const Words& options) const;
  std::string compress(const std::string& program, const std::string& file) const;
  // Runs a script in the folder "work", which has the raw image as disk.raw. Returns that folder.
  std::string make(const std::string& script) const;

  void check_disk(const std::string& name) const;
  // Checks that the source gives the raw image, and deletes the disk again.
  void check_import(const std::string& source, const Words& options = {},
                    std::string_view input = "") const;
  // Checks that the source is refused in words that include `part`, and leaves no disk.
  void check_refused(const std::string& source, std::string_view part,
                     const Words& options = {}) const;
  // The same two, for a file that is given by its path and then through a pipe.
  void check_import_both_ways(const std::string& file, const Words& options = {}) const;
  void check_refused_both_ways(const std::string& file, std::string_view part,
                               const Words& options = {}) const;

  const std::string raw = path("raw");
  const std::string bytes;  // Part of it compresses, and most of it is zeroes.
};

// Formats that qemu reads and cannot write. The size of `disk` is a multiple of 64 KiB.
std::string dmg_of(std::string_view disk, bool compressed);
std::string cloop_of(std::string_view disk);
std::string bochs_of(std::string_view disk);

// A dynamic VHD, as if `creator` had made it with a geometry of 1003/12/17.
std::string with_vhd_creator(std::string vhd, std::string_view creator);
// A VHDX from qemu, as a crash leaves it: its block table is right only in its log.
std::string with_unreplayed_log(std::string vhdx);

}  // namespace vdisk::test
