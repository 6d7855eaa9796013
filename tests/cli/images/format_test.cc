// Tests importing images in each disk format and compression, and refusing unsafe or damaged ones.
#include <filesystem>

#include "base/bytes.h"
#include "tests/support/check.h"
#include "tests/support/images.h"
#include "tests/support/models/random.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

std::vector<Words> all_kinds() {
  return {{"-O", "qcow2"},       {"-O", "qcow2", "-o", "compat=0.10"},
          {"-O", "qcow2", "-c"}, {"-O", "qcow2", "-c", "-o", "compression_type=zstd"},
          {"-O", "vmdk"},        {"-O", "vmdk", "-o", "subformat=streamOptimized"},
          {"-O", "vhdx"},        {"-O", "vpc", "-o", "force_size=on"},
          {"-O", "vdi"},         {"-O", "qed"},
          {"-O", "parallels"}};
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

TEST_CASE_METHOD(Images, "formats: compressed images, from files and from pipes") {
  const std::string program = GENERATE("xz", "gzip", "zstd", "bzip2", "lz4", "lzma");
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

TEST_CASE_METHOD(Images, "formats: concatenated compressed streams are read whole, or not at all") {
  for (const Words& program : {Words{"gzip", "-1"}, Words{"bzip2", "-1"}, Words{"xz", "-0"},
                               Words{"zstd", "--long=31"}, Words{"lz4"}, Words{"lz4", "-l"}}) {
    CAPTURE(program);
    const std::string first = run_ok(program + Words{"-c"}, bytes.substr(0, 400'001));
    std::string both = first + run_ok(program + Words{"-c"}, bytes.substr(400'001));
    check_import("-", {}, both);
    spit(path("cut"), both.substr(0, first.size() + 3));
    check_refused(path("cut"), "cut or damaged");
    both[first.size() + 3] ^= 0x20;
    spit(path("damaged"), both);
    check_refused(path("damaged"), "cut or damaged");
  }
  const std::string gzipped = run_ok({"gzip", "-1"}, bytes);
  check_import("-", {}, gzipped + std::string(1000, '\0'));
  check_import("-", {}, gzipped + "OpenWrt's signature" + "FWx0" + std::string(12, '\1'));
  check_import("-", {}, run_ok({"zstd"}, gzipped));
}

TEST_CASE_METHOD(Images, "formats: those that qemu only reads are imported, unless they are cut") {
  for (const std::string& image : {dmg_of(bytes, true), cloop_of(bytes), bochs_of(bytes)}) {
    CAPTURE(image.substr(0, 5));
    spit(path("image"), image);
    check_import_both_ways(path("image"));
    spit(path("image"), image.substr(0, image.size() - 600));
    check_refused(path("image"), "");
  }
  // Only its trailer distinguishes an uncompressed DMG from a raw disk.
  spit(path("image"), dmg_of(bytes, false));
  check_import(path("image"));
  check_refused(compress("lz4", path("image")), "--format dmg");
  check_import(path("packed"), {"--format", "dmg"});
  fs::rename(path("packed"), path("image.dmg.lz4"));
  check_import(path("image.dmg.lz4"));
}

TEST_CASE_METHOD(Images, "formats: a VHD has the size that its creator meant") {
  constexpr uint64_t kGeometry = uint64_t{1003} * 12 * 17 * 512;
  fs::resize_file(raw, 100 * kMiB - 4);
  run_ok({"bash", "-c", R"(printf last >> "$0")", raw});
  const std::string vhd = slurp(convert({"-O", "vpc", "-o", "force_size=on"}));
  for (const std::string creator : {"vbox", "xen ", "win ", "tap0", "vpc ", "qemu"}) {
    CAPTURE(creator);
    spit(path("vhd"), with_vhd_creator(vhd, creator));
    ok({"import", path("vhd"), "d"});
    const uint64_t size = creator == "vpc " || creator == "qemu" ? kGeometry : 100 * kMiB;
    CHECK(number({"info", "d"}, "/size") == size);
    ok({"export", "d", path("out"), "--force"});
    CHECK(run({"cmp", "-n", std::to_string(size), raw, path("out")}).code == 0);
    ok({"delete", "d"});
  }
}

TEST_CASE_METHOD(Images, "formats: an image whose writer crashed is read, and left as it was") {
  const std::string image = path("image");
  const auto crash_while_writing = [&](const Words& options) {
    run_ok(Words{"qemu-img", "create", image, "8M"} + options);
    run({"qemu-io", "-t", "writeback", "-c", "write -s " + raw + " 0 8M", "-c", "flush", "-c",
         "sigraise 9", image});
    REQUIRE(run({"qemu-img", "check", image}).code != 0);
  };
  SECTION("a qcow2 with lazy refcounts") {
    crash_while_writing({"-f", "qcow2", "-o", "lazy_refcounts=on"});
  }
  SECTION("a Parallels image") {
    crash_while_writing({"-f", "parallels"});
    fs::resize_file(image, 10 * kMiB);  // qemu has allocated far ahead.
  }
  SECTION("a VHDX with a log") {
    spit(image, with_unreplayed_log(slurp(convert({"-O", "vhdx"}))));
    REQUIRE(contains(run({"qemu-img", "info", image}).err, "log that needs to be replayed"));
  }
  const std::string before = slurp(image);
  check_import_both_ways(image);
  check_import(make("tar -cf image.tar -C .. image") + "image.tar");
  CHECK((slurp(image) == before));
  spit(image, before.substr(0, before.size() / 2));
  check_refused(image, "");
}

TEST_CASE_METHOD(Images, "formats: a container that cannot be read is refused by name") {
  using namespace std::string_literals;
  const std::vector<std::pair<std::string, std::string>> starts{
      {"VMA\0\0\0\0\1"s, "VMA"},
      {"\xbe\xba\xfe\xca\0\0\0\0"s, "seSparse"},
      {"COWD\1\0\0\0\3\0\0\0"s + std::string(2000, '\0'), "vmfsSparse"},
      {"Rar!\x1a\x07\1", "rar"},
      {"070701", "cpio"},
      {"MSCF\0\0\0\0"s, "cab"},
      {"MSWIM\0\0\0"s, "WIM"},
      {"EVF\x09\r\n\xff\0"s, "EWF"},
      {"\x89LZO\0\r\n\x1a\n"s, "lzop"},
      {"\x1f\x9d\x90", "compress"},
      {"\x3a\xff\x26\xed", "Android"},
      {"LUKS\xba\xbe", "LUKS"}};
  for (const auto& [start, name] : starts) {
    spit(path("image"), start + bytes.substr(0, 100'000));
    check_refused(path("image"), name);
    check_refused(compress("zstd", path("image")), name);
  }
  for (const auto& [text, name] :
       {std::pair("", "empty"), std::pair("\n<!DOCTYPE HTML>404", "HTML"),
        std::pair("<?xml version='1.0'?>", "XML")}) {
    spit(path("image"), text);
    check_refused_both_ways(path("image"), name);
    for (const char* program : {"gzip", "xz", "bzip2"})
      check_refused(compress(program, path("image")), name);
    ok({"import", path("image"), "d", "--format", "raw"});
    CHECK(content("d") == text);
    ok({"delete", "d"});
  }
  ok({"create", "sent", "1M"});
  ok({"snapshot", "sent@s"});
  spit(path("image"), ok({"send", "sent@s"}));
  check_refused(path("image"), "vdisk receive");

  check_refused(raw, "as qcow2", {"--format", "qcow2"});
  spit(path("image"), slurp(convert({"-O", "vpc"})).replace(63, 1, "\x04"));
  check_refused(path("image"), "differencing VHD");
  spit(path("image"), slurp(convert({"-O", "vpc"})).replace(0, 512, 512, '\0'));
  check_refused(path("image"), "damaged");
  std::string vhdx = slurp(convert({"-O", "vhdx"}));
  vhdx[load<uint64_t>(&vhdx[192 * kKiB + 64]) + 64 * kKiB + 4] |= 2;
  spit(path("image"), vhdx);
  check_refused(path("image"), "differencing VHDX");
  const std::string work = make(R"(
    qemu-img create -f qcow2 --object secret,id=s,data=x -o encrypt.format=aes,encrypt.key-secret=s \
      encrypted 1M
    qemu-img convert -O vmdk -o subformat=twoGbMaxExtentSparse disk.raw split.vmdk)");
  check_refused(work + "encrypted", "is encrypted");
  check_refused(work + "split-s001.vmdk", "one extent");
}

TEST_CASE_METHOD(Images, "formats: a raw disk is not taken for the archive that it holds") {
  const std::string work = make("echo text > file; zip -q a.zip file; tar -cf a.tar file");
  const std::string zip = slurp(work + "a.zip");
  const std::string tar = slurp(work + "a.tar");
  const std::string blank(kMiB, '\0');
  std::string iso = tar + blank;
  iso.replace(32 * kKiB, 7, "\1CD001\1");
  std::string boot_sector = bytes;
  boot_sector.replace(257, 5, "ustar").replace(510, 2, "\x55\xaa");
  const std::string like_lzma = std::string("\x5d\0\0\x80", 4) + blank;
  for (const std::string& disk : {blank, blank + zip, blank + tar, iso, boot_sector, like_lzma,
                                  bytes + dmg_of(bytes.substr(0, kMiB), true)}) {
    spit(path("image"), disk);
    for (const std::string& source : {path("image"), compress("lz4", path("image"))}) {
      ok({"import", source, "d"});
      CHECK((content("d") == disk));
      ok({"delete", "d"});
    }
  }
}

TEST_CASE_METHOD(Images, "formats: the working folder does not change what an image names") {
  // Each name also leads to another file from the working folder, or means something to qemu.
  const std::string work = make(R"(
    mkdir images decoys; cd images
    qemu-img convert -O qcow2 -o data_file=data ../disk.raw with-data
    qemu-img create -f qcow2 -b with-data -F qcow2 ./null-co:x
    qemu-img create -f qcow2 -u -b null-co:x -F qcow2 ./-top:1 8M
    gzip -k ./-top:1
    qemu-img convert -O vmdk -o subformat=twoGbMaxExtentFlat ../disk.raw split.vmdk
    sed -i 's/^RW/RDONLY/' split.vmdk
    qemu-img convert -O vmdk -o subformat=twoGbMaxExtentSparse ../disk.raw base.vmdk
    qemu-img create -f vmdk -o subformat=twoGbMaxExtentSparse -b base.vmdk -F vmdk delta.vmdk
    cp ../disk.raw plain.dmg
    for name in data with-data split-f001.vmdk; do head -c 8M <(yes) > ../decoys/$name; done)");
  for (const auto& [folder, lead] : {std::pair("images", ""), std::pair("decoys", "../images/")}) {
    prefix = {"env", "-C", work + folder};
    for (const std::string name :
         {"with-data", "-top:1", "-top:1.gz", "split.vmdk", "delta.vmdk", "plain.dmg"}) {
      check_import(lead + name, {"--allow-backing", "--"});
    }
  }
  for (const char* file : {"data", "split-f001.vmdk", "base-s001.vmdk"})
    fs::resize_file(work + "images/" + file, fs::file_size(work + "images/" + file) - 4096);
  for (const char* name : {"-top:1", "split.vmdk", "delta.vmdk"})
    check_refused(work + "images/" + name, "cut or damaged", {"--allow-backing"});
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
