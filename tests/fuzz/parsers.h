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

template <typename Parse>
Parser plain(const char* name, std::string sample, const Parse& parse,
             std::function<void(std::string&)> reseal = {}) {
  return {name, std::move(sample),
          [parse = std::decay_t<Parse>(parse)](const std::string& bytes) {
            return parse(bytes).has_value();
          },
          std::move(reseal)};
}

// Each program has its own.
std::vector<Parser> all_parsers();

std::vector<Parser> record_parsers();

}  // namespace vdisk::test
