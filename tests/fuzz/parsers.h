#pragma once

#include <functional>
#include <string>
#include <vector>

namespace vdisk::test {

struct Parser {
  std::string name;
  std::string sample;  // One that it accepts.
  // Returns whether it accepted the bytes, and checks what it made of them.
  std::function<bool(const std::string& bytes)> parse;
  // Puts the checksums right, so that a change gets past them.
  std::function<void(std::string& bytes)> reseal = {};
};

std::vector<Parser> all_parsers();

}  // namespace vdisk::test
