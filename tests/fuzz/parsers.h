// Describes a parser to the fuzzer in main.cc.
#pragma once

#include <functional>
#include <string>
#include <vector>

namespace vdisk::test {

struct Parser {
  std::string name;
  std::string sample;  // A valid input, which the fuzzer mutates.
  // Returns whether the parser accepted the bytes. It may also assert that the result is sound.
  std::function<bool(const std::string& bytes)> parse;
  // Recomputes the input's checksums, so that a mutation gets past them.
  std::function<void(std::string& bytes)> reseal = {};
};

// Makes a Parser from a function that returns a Result or an optional, with no further checks.
template <typename Parse>
Parser plain(const char* name, std::string sample, const Parse& parse,
             std::function<void(std::string&)> reseal = {}) {
  return {name, std::move(sample),
          [parse = std::decay_t<Parse>(parse)](const std::string& bytes) {
            return parse(bytes).has_value();
          },
          std::move(reseal)};
}

// The parsers to fuzz. parsers.cc defines this for vdisk_fuzz, and texts.cc for vdisk_fuzz_text.
std::vector<Parser> all_parsers();

// The parsers of the values in the metastore.
std::vector<Parser> record_parsers();

}  // namespace vdisk::test
