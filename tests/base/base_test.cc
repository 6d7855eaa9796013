// Tests the helpers in base: parsing sizes, quoting a user's text, label files and the LRU cache.
#include "base/label_file.h"
#include "base/lru_cache.h"
#include "base/size.h"
#include "base/text.h"
#include "tests/support/check.h"

namespace vdisk::test {
namespace {

TEST_CASE("sizes: read as qemu-img reads them, and with spelled-out units") {
  const auto [text, bytes] = GENERATE(table<const char*, uint64_t>({
      {"0", 0},
      {"512", 512},
      {"010", 10},
      {"0x10", 16},
      {"10b", 10},
      {"0.3k", 307},
      {"5.k", 5120},
      {" +5K ", 5120},
      {"10g", 10737418240},
      {"1.5T", 1649267441664},
      {"1P", 1125899906842624},
      {"10GiB", 10737418240},
      {"10 GB", 10000000000},
      {"2.5 mb", 2500000},
      {"9007199254740993", 9007199254740993},
  }));
  CAPTURE(text);
  CHECK(must(parse_size(text)) == bytes);
}

TEST_CASE("sizes: anything else is refused") {
  const std::string text = GENERATE("", "G", "-1", "1.5", ".5k", "1e3", "1,5G", "10GG", "10 G B",
                                    "0x", "0x1k", "nan", "8E", "99999999999999999999999", "1\n2");
  CAPTURE(text);
  CHECK(parse_size(text).is(Code::kInvalid));
}

TEST_CASE("text: a user's text stays one short line") {
  CHECK(quote("a\nb\x1b[2J") == "'a\\x0ab\\x1b[2J'");
  CHECK(quote(std::string(100000, 'x')).size() < 500);
  CHECK(escape_for_uri("/a b&c%é") == "/a%20b%26c%25%C3%A9");
}

TEST_CASE("label: keeps any bytes, notices any damage, and refuses a newer format") {
  Label label;
  label.add("path", "two\nlines \\ \xff");
  label.add_id("id", 42);
  const std::string text = label.encode({"thing", 1});
  const Label read = must(Label::decode({"thing", 1}, text, "file"));
  CHECK(read.all("path") == label.all("path"));
  CHECK(read.id("id") == 42);

  for (size_t at = 0; at < text.size(); ++at) {
    std::string damaged = text;
    damaged[at] ^= 1;
    CHECK(!Label::decode({"thing", 1}, damaged, "file"));
    CHECK(!Label::decode({"thing", 1}, text.substr(0, at), "file"));
  }
  CHECK(Label::decode({"thing", 1}, label.encode({"thing", 2}), "file").is(Code::kUnsupported));
}

TEST_CASE("cache: drops the least recently used to stay within its capacity") {
  LruCache<int, int> cache(10);
  cache.put(1, 10, 4);
  cache.put(2, 20, 4);
  CHECK(cache.get(1) == 10);
  cache.put(3, 30, 4);
  CHECK(!cache.get(2));
  CHECK(cache.get(1) == 10);
  cache.put(4, 40, 11);
  CHECK(!cache.get(4));
}

}  // namespace
}  // namespace vdisk::test
