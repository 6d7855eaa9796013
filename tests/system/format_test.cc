// Images as people have them.
#include <filesystem>

#include "base/bytes.h"
#include "tests/support/check.h"
#include "tests/support/random.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

struct Images : Sandbox {
  Images() { spit(raw, bytes); }

  // As a file whose name says nothing true, and means something to a shell and to qemu.
  std::string convert(const Words& options) const {
    std::string made = path("my disk,file=x:é $(true).img");
    fs::remove(made);
    run_ok(Words{"qemu-img", "convert", "-f", "raw"} + options + Words{raw, made});
    return made;
  }

  std::string compress(const std::string& program, const std::string& file) const {
    spit(path("packed"), run_ok({program, "-1", "-c"}, slurp(file)));
    return path("packed");
  }

  void check_disk(const std::string& name) const {
    CHECK((content(name) == bytes));
    CHECK(number({"info", name}, "/allocated") < bytes.size() / 4);
  }

  const std::string raw = path("raw");
  // Part of it compresses.
  const std::string bytes = patchy_image(8 * kMiB).replace(0, 300000, 300000, 'x');
};

std::vector<Words> all_kinds() {
  return {{"-O", "qcow2"},       {"-O", "qcow2", "-o", "compat=0.10"},
          {"-O", "qcow2", "-c"}, {"-O", "qcow2", "-c", "-o", "compression_type=zstd"},
          {"-O", "vmdk"},        {"-O", "vmdk", "-o", "subformat=streamOptimized"},
          {"-O", "vhdx"},        {"-O", "vpc", "-o", "force_size=on"},
          {"-O", "vdi"}};
}

TEST_CASE_METHOD(Images, "formats: each is told by its content, whatever its name") {
  auto kinds = all_kinds();
  kinds.push_back({"-O", "qcow"});
  kinds.push_back({"-O", "vpc", "-o", "force_size=on,subformat=fixed"});
  for (const Words& options : kinds) {
    CAPTURE(options);
    const std::string name = fs::path(convert(options)).filename();
    run_ok(Words{"env", "-C", path(""), "TMPDIR=/nonexistent"} + command({"import", name, "d"}));
    check_disk("d");
    ok({"import", path(name), "exact", "--format", "raw"});
    CHECK((content("exact") == slurp(path(name))));
    for (const char* disk : {"d", "exact"}) ok({"delete", disk});
  }
}

TEST_CASE_METHOD(Images, "formats: images inside xz, gzip and zstd, from files and from pipes") {
  const std::string program = GENERATE("xz", "gzip", "zstd");
  CAPTURE(program);
  // A raw image streams, so it needs no temporary folder.
  run_ok(Words{"env", "TMPDIR=/nonexistent"} + command({"import", compress(program, raw), "a"}));
  ok({"import", "-", "b"}, slurp(compress(program, convert({"-O", "qcow2"}))));
  ok({"import", compress(program, convert({"-O", "vpc", "-o", "force_size=on,subformat=fixed"})),
      "c"});
  ok({"import", "-", "d"}, slurp(convert({"-O", "vmdk"})));
  for (const char* name : {"a", "b", "c", "d"}) check_disk(name);

  std::string packed = slurp(compress(program, raw));
  spit(path("cut"), packed.substr(0, packed.size() - 1));
  refuses({"import", path("cut"), "e"}, 1, "cut or damaged");
  packed[packed.size() / 2] ^= 1;
  spit(path("damaged"), packed);
  refuses({"import", path("damaged"), "e"}, 1, "cut or damaged");
  CHECK(disk_names().size() == 4);
}

TEST_CASE_METHOD(Images, "formats: a cut image is refused, unless nothing that matters was cut") {
  ok({"create", "other", "1"});
  for (const Words& options : all_kinds()) {
    const std::string whole = slurp(convert(options));
    int refused = 0;
    for (const size_t length : {size_t{100}, size_t{70000}, whole.size() / 2, whole.size() - 66000,
                                whole.size() - 513, whole.size() - 1}) {
      CAPTURE(options, length);
      spit(path("cut"), whole.substr(0, length));
      const Outcome outcome = vdisk({"import", path("cut"), "d"});
      if (outcome.code == 0) {
        check_disk("d");
        ok({"delete", "d"});
      } else {
        ++refused;
        CHECK(std::ranges::count(outcome.err, '\n') == 1);
      }
    }
    CHECK(refused >= 3);
    CHECK(disk_names() == Words{"other"});
  }
}

TEST_CASE_METHOD(Images, "formats: an image that names another file is refused unless allowed") {
  const std::string image = path("image");
  std::string other = raw;
  SECTION("a qcow2 backing file") {
    run_ok({"qemu-img", "create", "-f", "qcow2", "-b", "raw", "-F", "raw", image});
  }
  SECTION("a qcow2 data file") {
    other = path("raw-data");
    run_ok({"qemu-img", "convert", "-O", "qcow2", "-o", "data_file=" + other, raw, image});
  }
  SECTION("a VMDK extent") {
    other = path("image-flat");
    run_ok({"qemu-img", "convert", "-O", "vmdk", "-o", "subformat=monolithicFlat", raw, image});
  }
  SECTION("a VMDK parent") {
    other = path("parent");
    fs::rename(convert({"-O", "vmdk"}), other);
    run_ok({"qemu-img", "create", "-f", "vmdk", "-b", "parent", "-F", "vmdk", image});
  }
  fs::rename(other, path("away"));  // Opening it would fail, with another message.
  refuses({"import", image, "d"}, 1, fs::path(other).filename().string() + "'; if you trust it");
  refuses({"import", compress("gzip", image), "d"}, 1, "--allow-backing");
  CHECK(!fs::exists(store));
  fs::rename(path("away"), other);
  ok({"import", image, "d", "--allow-backing"});
  check_disk("d");
}

TEST_CASE_METHOD(Images, "formats: what cannot be read rightly is not taken for raw") {
  run_ok({"tar", "-C", path(""), "-czf", path("archive"), "raw"});
  refuses({"import", path("archive"), "d"}, 1, "tar data");
  refuses({"import", raw, "d", "--format", "qcow2"}, 1, "as qcow2");
  spit(path("child"), slurp(convert({"-O", "vpc"})).replace(63, 1, "\x04"));
  refuses({"import", path("child"), "d"}, 1, "differencing");
}

TEST_CASE_METHOD(Images, "formats: only a last sector is a fixed VHD's footer") {
  const std::string vhd = slurp(convert({"-O", "vpc", "-o", "force_size=on,subformat=fixed"}));
  const std::string footer =
      vhd.substr(bytes.size()).replace(48, 8, std::string("\0\0\0\0\0\x0f\xfe\0", 8));
  const std::string longer = bytes.substr(0, kMiB - 512) + footer + "more";
  ok({"import", "-", "d"}, longer);
  CHECK((content("d") == longer));
}

TEST_CASE_METHOD(Images, "formats: export writes each so that qemu reads the same") {
  ok({"import", raw, "d"});
  fs::create_directory(path("out"));
  for (const std::string format : {"qcow2", "vmdk", "vhdx", "vhd", "vdi"}) {
    CAPTURE(format);
    const std::string target = path("out/a b,c:é." + format);
    const std::string driver = format == "vhd" ? "vpc" : format;
    ok({"export", "d", target, "--format", format});
    CHECK(run({"qemu-img", "compare", "-f", "raw", "-F", driver, raw, target}).code == 0);
    CHECK(contains(run_ok({"qemu-img", "info", target}), "(8388608 bytes)"));
    CHECK(space_used(target) < 6 * kMiB);
    refuses({"export", "d", target, "--format", format}, 1, "--force");
    refuses({"export", "none", target, "--format", format, "--force"}, 1, "no disk");
    refuses({"export", "d", "-", "--format", format}, 2, "regular file");
  }
  CHECK(contains(slurp(path("out/a b,c:é.vmdk")), "\"a b,c:é.vmdk\""));
  CHECK(std::distance(fs::directory_iterator(path("out")), {}) == 5);
}

}  // namespace
}  // namespace vdisk::test
