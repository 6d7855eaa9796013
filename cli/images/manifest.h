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

// Returns the manifest's lines by file name. Lines of another shape, or with an algorithm other
// than SHA-1, SHA-256 or SHA-512, are left out.
std::map<std::string, ManifestLine> parse_manifest(std::string_view text);

// Computes the digests of one member of an archive.
class Digests {
 public:
  // If `algorithm` is empty, it computes with every algorithm that a manifest may use.
  explicit Digests(std::string_view algorithm = {});

  // Chunks must come in order. The gaps between them count as zeroes.
  void add(const node::Chunk& chunk);
  void finish(uint64_t size);
  // Whether the member has the digest that `line` gives. Call finish() first.
  bool match(const ManifestLine& line) const;

 private:
  void update(std::string_view bytes);

  std::map<std::string, std::shared_ptr<evp_md_ctx_st>> running_;
  std::map<std::string, std::string> finished_;
  uint64_t done_ = 0;
};

}  // namespace vdisk::cli
