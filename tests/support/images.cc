#include "tests/support/images.h"

#include <openssl/evp.h>
#include <zlib.h>

#include <filesystem>

#include "base/bytes.h"
#include "tests/support/check.h"

namespace vdisk::test {
namespace {

constexpr uint64_t kImageBlock = 64 * kKiB;

std::string little_endian(uint64_t value, size_t length) {
  return {reinterpret_cast<const char*>(&value), length};
}

std::string big_endian(uint64_t value, size_t length) {
  const std::string bytes = little_endian(value, length);
  return {bytes.rbegin(), bytes.rend()};
}

void overwrite(std::string& image, size_t offset, std::string_view bytes) {
  image.replace(offset, bytes.size(), bytes);
}

std::string padded(std::string bytes, size_t length) {
  bytes.resize(length);
  return bytes;
}

std::string deflated(std::string_view bytes) {
  uLongf length = ::compressBound(bytes.size());
  std::string packed(length, '\0');
  REQUIRE(::compress2(reinterpret_cast<Bytef*>(packed.data()), &length,
                      reinterpret_cast<const Bytef*>(bytes.data()), bytes.size(), 1) == Z_OK);
  return padded(packed, length);
}

// A VHDX structure has its CRC-32C in its second four bytes.
std::string with_vhdx_checksum(std::string structure) {
  overwrite(structure, 4, little_endian(0, 4));
  uint32_t crc = UINT32_MAX;
  for (const uint8_t byte : structure) {
    crc ^= byte;
    for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1) ^ ((crc & 1) * 0x82f63b78U);
  }
  overwrite(structure, 4, little_endian(~crc, 4));
  return structure;
}

}  // namespace

Images::Images() : bytes(patchy_image(8 * kMiB).replace(0, 300000, 300000, 'x')) {
  spit(raw, bytes);
}

std::string Images::convert(const Words& options) const {
  std::string made = path("my disk,file=x:é $(true).img");
  std::filesystem::remove(made);
  run_ok(Words{"qemu-img", "convert", "-f", "raw"} + options + Words{raw, made});
  return made;
}

std::string Images::compress(const std::string& program, const std::string& file) const {
  spit(path("packed"), run_ok({program, "-1", "-c"}, slurp(file)));
  return path("packed");
}

std::string Images::make(const std::string& script) const {
  if (std::filesystem::create_directory(path("work")))
    run_ok({"cp", "--sparse=always", raw, path("work/disk.raw")});
  run_ok({"env", "-C", path("work"), "bash", "-euo", "pipefail", "-c", script});
  return path("work/");
}

void Images::check_disk(const std::string& name) const {
  CHECK((content(name) == bytes));
  CHECK(number({"info", name}, "/allocated") < bytes.size() / 4);
}

void Images::check_import(const std::string& source, const Words& options,
                          std::string_view input) const {
  const Outcome outcome = vdisk(Words{"import"} + options + Words{source, "d"}, input);
  CAPTURE(source, options, outcome.err);
  CHECK(outcome.code == 0);
  CHECK(outcome.err.empty());
  if (outcome.code != 0) return;
  CHECK((content("d") == bytes));
  ok({"delete", "d"});
}

void Images::check_refused(const std::string& source, std::string_view part,
                           const Words& options) const {
  refuses(Words{"import", source, "d"} + options, 1, part);
  CHECK((!std::filesystem::exists(store) || vdisk({"delete", "d"}).code == 1));
}

void Images::check_import_both_ways(const std::string& file, const Words& options) const {
  CAPTURE(file);
  check_import(file, options);
  check_import("-", options, slurp(file));
}

void Images::check_refused_both_ways(const std::string& file, std::string_view part,
                                     const Words& options) const {
  const Outcome piped = vdisk(Words{"import", "-", "d"} + options, slurp(file));
  CAPTURE(file, piped.err);
  CHECK(piped.code == 1);
  CHECK(contains(piped.err, part));
  check_refused(file, part, options);
}

std::string dmg_of(std::string_view disk, bool compressed) {
  std::string data;
  std::string table = padded("mish" + big_endian(1, 4), 200);
  overwrite(table, 16, big_endian(disk.size() / 512, 8));
  table += big_endian(disk.size() / kImageBlock, 4);
  for (size_t at = 0; at < disk.size(); at += kImageBlock) {
    const std::string_view block = disk.substr(at, kImageBlock);
    const std::string stored = compressed ? deflated(block) : std::string(block);
    table += big_endian(compressed ? 0x80000005 : 1, 4) + big_endian(0, 4) +
             big_endian(at / 512, 8) + big_endian(kImageBlock / 512, 8) +
             big_endian(data.size(), 8) + big_endian(stored.size(), 8);
    data += stored;
  }
  std::string base64(2 * table.size(), '\0');
  base64.resize(EVP_EncodeBlock(reinterpret_cast<uint8_t*>(base64.data()),
                                reinterpret_cast<const uint8_t*>(table.data()), table.size()));
  const std::string list = "<plist><key>blkx</key><data>" + base64 + "</data></plist>";
  std::string trailer = padded("koly" + big_endian(4, 4) + big_endian(512, 4), 512);
  overwrite(trailer, 32, big_endian(data.size(), 8));
  overwrite(trailer, 216, big_endian(data.size(), 8) + big_endian(list.size(), 8));
  overwrite(trailer, 492, big_endian(disk.size() / 512, 8));
  return data + list + trailer;
}

std::string cloop_of(std::string_view disk) {
  const size_t blocks = disk.size() / kImageBlock;
  std::string header =
      padded(
          "#!/bin/sh\n#V2.0 Format\nmodprobe cloop file=$0 && mount -r -t iso9660 /dev/cloop $1\n",
          128) +
      big_endian(kImageBlock, 4) + big_endian(blocks, 4);
  const size_t start = header.size() + 8 * (blocks + 1);
  std::string data;
  for (size_t at = 0; at < disk.size(); at += kImageBlock) {
    header += big_endian(start + data.size(), 8);
    data += deflated(disk.substr(at, kImageBlock));
  }
  return header + big_endian(start + data.size(), 8) + data;
}

std::string bochs_of(std::string_view disk) {
  std::string header = padded(
      padded("Bochs Virtual HD Image", 32) + padded("Redolog", 16) + padded("Growing", 16) +
          little_endian(0x20000, 4) + little_endian(512, 4) +
          little_endian(disk.size() / kImageBlock, 4) + little_endian(kImageBlock / 512 / 8, 4) +
          little_endian(kImageBlock, 4) + little_endian(0, 4) + little_endian(disk.size(), 8),
      512);
  std::string data;
  for (size_t at = 0; at < disk.size(); at += kImageBlock) {
    const std::string_view block = disk.substr(at, kImageBlock);
    header += little_endian(all_zero(block) ? UINT32_MAX : data.size() / (512 + kImageBlock), 4);
    if (!all_zero(block)) data.append(512, '\xff').append(block);
  }
  return header + data;
}

std::string with_vhd_creator(std::string vhd, std::string_view creator) {
  std::string footer = vhd.substr(0, 512);
  overwrite(footer, 28, creator);
  overwrite(footer, 56, big_endian(1003, 2) + big_endian(12, 1) + big_endian(17, 1));
  overwrite(footer, 64, big_endian(0, 4));
  uint32_t sum = 0;
  for (const uint8_t byte : footer) sum += byte;
  overwrite(footer, 64, big_endian(~sum, 4));
  overwrite(vhd, 0, footer);
  overwrite(vhd, vhd.size() - 512, footer);
  return vhd;
}

std::string with_unreplayed_log(std::string vhdx) {
  constexpr size_t kSector = 4 * kKiB;
  const std::string log_id(16, 'L');
  const auto log = load<uint64_t>(&vhdx[64 * kKiB + 72]);
  const auto table = load<uint64_t>(&vhdx[192 * kKiB + 32]);
  const std::string sector = vhdx.substr(table, kSector);
  const std::string sequence = little_endian(1, 8);
  const std::string entry =
      padded(padded("loge", 8) + little_endian(2 * kSector, 8) + sequence + little_endian(1, 8) +
                 log_id + little_endian(vhdx.size(), 8) + little_endian(vhdx.size(), 8) + "desc" +
                 sector.substr(kSector - 4) + sector.substr(0, 8) + little_endian(table, 8) +
                 sequence,
             kSector) +
      padded("data", 8) + sector.substr(8, kSector - 12) + little_endian(1, 4);
  overwrite(vhdx, log, with_vhdx_checksum(entry));
  overwrite(vhdx, table, padded("", kSector));
  for (const size_t header : {64 * kKiB, 128 * kKiB}) {
    overwrite(vhdx, header + 48, log_id);
    overwrite(vhdx, header, with_vhdx_checksum(vhdx.substr(header, kSector)));
  }
  return vhdx;
}

}  // namespace vdisk::test
