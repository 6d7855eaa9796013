// An OVA's manifest, which has a line such as "SHA256(disk.vmdk)= 9f86..." for each other member.
#pragma once

#include <map>
#include <memory>
#include <string>

#include "node/control/image_stream.h"

struct evp_md_ctx_st;

namespace vdisk::cli {

struct ManifestLine {
  std::string algorithm;
  std::string digest;  // In lowercase hexadecimal.
};

// By file name. Lines of any other shape are left out.
std::map<std::string, ManifestLine> parse_manifest(std::string_view text);

// The digests of one member.
class Digests {
 public:
  // With all the algorithms that a manifest may use, unless one is given.
  explicit Digests(std::string_view algorithm = {});

  // Chunks come in order, and what they leave out is zero.
  void add(const node::Chunk& chunk);
  void finish(uint64_t size);
  // After finish().
  bool match(const ManifestLine& line) const;

 private:
  void update(std::string_view bytes);

  std::map<std::string, std::shared_ptr<evp_md_ctx_st>> running_;
  std::map<std::string, std::string> finished_;
  uint64_t done_ = 0;
};

}  // namespace vdisk::cli
