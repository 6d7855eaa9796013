#include "cli/images/manifest.h"

#include <openssl/evp.h>

#include <algorithm>
#include <array>
#include <cctype>

namespace vdisk::cli {
namespace {

constexpr std::array<std::string_view, 3> kManifestAlgorithms{"sha1", "sha256", "sha512"};

std::string lowercase_letters_and_digits(std::string_view text) {
  std::string kept;
  for (const uint8_t letter : text) {
    if (std::isalnum(letter) != 0) kept += static_cast<char>(std::tolower(letter));
  }
  return kept;
}

}  // namespace

std::map<std::string, ManifestLine> parse_manifest(std::string_view text) {
  std::map<std::string, ManifestLine> lines;
  while (!text.empty()) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    const size_t open = line.find('(');
    const size_t close = line.rfind(')');
    if (close == std::string_view::npos || open > close) continue;
    std::string algorithm = lowercase_letters_and_digits(line.substr(0, open));
    if (algorithm.starts_with("sha2") && algorithm.size() == 7) algorithm.erase(3, 1);  // SHA2-256
    if (std::ranges::count(kManifestAlgorithms, algorithm) == 0) continue;
    std::string_view name = line.substr(open + 1, close - open - 1);
    while (name.starts_with("./")) name.remove_prefix(2);
    lines[std::string(name)] = {algorithm, lowercase_letters_and_digits(line.substr(close))};
  }
  return lines;
}

Digests::Digests(std::string_view algorithm) {
  for (const std::string_view name : kManifestAlgorithms) {
    if (!algorithm.empty() && name != algorithm) continue;
    const std::shared_ptr<EVP_MD_CTX> context(EVP_MD_CTX_new(), EVP_MD_CTX_free);
    // If this fails there is no such digest, and nothing matches it.
    if (context && EVP_DigestInit(context.get(), EVP_get_digestbyname(name.data())) == 1)
      running_[std::string(name)] = context;
  }
}

void Digests::update(std::string_view bytes) {
  for (const auto& [name, context] : running_)
    EVP_DigestUpdate(context.get(), bytes.data(), bytes.size());
  done_ += bytes.size();
}

void Digests::add(const node::Chunk& chunk) {
  const std::string zeroes(std::min(chunk.offset - done_, node::kMaxChunk), '\0');
  while (done_ < chunk.offset) update(std::string_view(zeroes).substr(0, chunk.offset - done_));
  update(chunk.bytes);
}

void Digests::finish(uint64_t size) {
  add({size, {}});
  for (const auto& [name, context] : std::exchange(running_, {})) {
    std::array<unsigned char, EVP_MAX_MD_SIZE> digest{};
    unsigned length = 0;
    EVP_DigestFinal(context.get(), digest.data(), &length);
    for (unsigned i = 0; i < length; ++i) finished_[name] += fmt::format("{:02x}", digest[i]);
  }
}

bool Digests::match(const ManifestLine& line) const {
  const auto found = finished_.find(line.algorithm);
  return found != finished_.end() && found->second == line.digest;
}

}  // namespace vdisk::cli
