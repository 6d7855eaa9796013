// The parsers that vdisk_fuzz fuzzes, each with a valid sample of its input.
#include "tests/fuzz/parsers.h"

#include "base/label_file.h"
#include "blockdev/cluster/calls.h"
#include "extentstore/group_scan.h"
#include "extentstore/slice.h"
#include "metastore/frsm/wire.h"
#include "metastore/stored_value.h"
#include "node/backup/stream.h"
#include "tests/fuzz/memory_file.h"
#include "vdiskmap/map_node.h"

namespace vdisk::test {
namespace {

namespace calls = blockdev::calls;
namespace frsm = metastore::frsm;

constexpr extentstore::GroupIdentity kGroup{{1}, {2}};

void seal_end(std::string& bytes) {
  if (bytes.size() >= 8)
    store(&bytes[bytes.size() - 8], checksum({bytes.data(), bytes.size() - 8}));
}

Parser streams() {
  std::string sample;
  node::StreamWriter writer(
      [&](std::string_view bytes) {
        sample += bytes;
        return Status();
      },
      {"b", kMiB, 5, {7}, "m", "a", {6}});
  VDISK_CHECK(writer.data(0, "plain") && writer.hole(100, 9) &&
              writer.data(500, std::string(900, 'x')) && writer.finish());
  const auto parse = [](const std::string& bytes) {
    size_t at = 0;
    node::StreamReader reader([&](std::span<char> buffer) {
      const size_t length = bytes.copy(buffer.data(), buffer.size(), at);
      at += length;
      return Result<size_t>(length);
    });
    const auto delta = reader.begin();
    for (uint64_t done = 0; delta;) {
      const auto change = reader.next();
      if (!change || !*change) return change.has_value();
      const auto [offset, length, is_data] = (*change)->range;
      VDISK_CHECK(offset >= done && offset < delta->size && length <= delta->size - offset);
      VDISK_CHECK((*change)->bytes.size() == (is_data ? length : 0));
      done = offset + length;
    }
    return false;
  };
  return {"stream", sample, parse, [](std::string& bytes) {
            uint64_t chain = checksum(std::string_view(bytes).substr(0, node::kStreamLeadSize));
            for (size_t at = node::kStreamLeadSize; at + 32 <= bytes.size(); at += 8) {
              const size_t size = 24 + size_t{load<uint32_t>(&bytes[at + 4])};
              if (at + size + 8 > bytes.size()) return;
              chain = checksum({&bytes[at], size}, chain);
              store(&bytes[at += size], chain);
            }
          }};
}

void seal_record_header(char* header, uint64_t record) {
  std::string input(24, '\0');
  store(&input[0], kGroup.store.value);
  store(&input[8], kGroup.group.value);
  store(&input[16], record);
  store(header + 36, static_cast<uint32_t>(checksum(input.append(header, 36))) | 1U);
}

Parser record_headers() {
  using namespace extentstore;
  const RecordHeaderBytes header = encode_record_header(
      kGroup, {9}, {{RecordKind::kData, 5, 1}, {RecordKind::kZeroes, 1, 4}, 77, {3}});
  return {"record header",
          {header.data(), header.size()},
          [](std::string bytes) {
            bytes.resize(kRecordHeaderSize);
            const auto found = decode_record_header(kGroup, {9}, bytes.data());
            VDISK_CHECK(!found || std::string_view(encode_record_header(kGroup, {9}, *found).data(),
                                                   bytes.size()) == bytes);
            return found.has_value();
          },
          [](std::string& bytes) {
            bytes.resize(kRecordHeaderSize);
            seal_record_header(bytes.data(), 9);
          }};
}

// The input is the records' headers. Their payloads are zeroes.
Parser groups() {
  using namespace extentstore;
  const std::string payload(kBlockSize, '\0');
  std::string sample;
  RecordLabel previous;
  for (uint64_t record = 0; record < 4; ++record) {
    const RecordLabel label{record == 2 ? RecordKind::kZeroes : RecordKind::kData, record, 1};
    const RecordHeaderBytes header = encode_record_header(
        kGroup, {record}, {label, std::exchange(previous, label), checksum(payload), {record}});
    sample.append(header.data(), header.size());
  }
  const auto file = std::make_shared<MemoryFile>();
  const std::shared_ptr<FileSystem> files = make_posix_file_system();
  const auto parse = [=](const std::string& headers) {
    std::string bytes = encode_group_header(kGroup, {}, Encoding::kRecords);
    for (size_t at = 0; at < headers.size(); at += kRecordHeaderSize)
      bytes.append(headers, at, kRecordHeaderSize).append(payload);
    file->fill(bytes);
    const GroupFile group{kGroup, "group", files->open(file->path(), OpenMode::kWrite).take()};
    const auto labels = recover_open(group, {});
    if (!labels) return false;
    VDISK_CHECK(labels->size() * kRecordHeaderSize <= headers.size());
    const auto again = scan_sealed(group, {}, {labels->size()});
    VDISK_CHECK(again && *again == *labels);
    return true;
  };
  return {"extent group", sample, parse, [](std::string& headers) {
            for (uint64_t record = 0; (record + 1) * kRecordHeaderSize <= headers.size(); ++record)
              seal_record_header(&headers[record * kRecordHeaderSize], record);
          }};
}

Parser slices() {
  using namespace extentstore;
  const auto sign = [](std::string& bytes) {
    if (bytes.size() >= kSliceHeaderSize) sign_slice(kGroup, 512, bytes);
  };
  std::string sample = SlicePacker().pack(3, std::string(2 * kBlockSize, 'x'));
  sign(sample);
  return {"slice", sample,
          [](const std::string& bytes) {
            VDISK_CHECK(intact_slice_size(kGroup, 512, bytes) <= bytes.size());
            std::string blocks(2 * kBlockSize, '\0');
            return unpack_slice(kGroup, 512, bytes, blocks);
          },
          sign};
}

Parser map_nodes(const char* name, const vdiskmap::MapNode& sample) {
  using vdiskmap::NodeEncoding;
  return {name, encode_map_node(sample, NodeEncoding::kSmallest), [](const std::string& bytes) {
            const auto node = vdiskmap::decode_map_node(bytes);
            if (!node) return false;
            for (const auto& child : node->children) VDISK_CHECK(child.slot < vdiskmap::kFanout);
            // Version 1 cannot express runs that overlap, and its decoder checks their bounds.
            for (const auto encoding : {NodeEncoding::kVersion1, NodeEncoding::kSmallest}) {
              const auto again = vdiskmap::decode_map_node(encode_map_node(*node, encoding));
              VDISK_CHECK(again && again->runs == node->runs && again->children == node->children);
            }
            return true;
          }};
}

// A leaf of 64 runs, which fill it unless `blocks` is below 16. Their ids lie in three stretches
// that are `distance` apart.
Parser packed_leaf(const char* name, uint16_t blocks, uint64_t distance) {
  vdiskmap::MapNode leaf{0, {{1}, {2}}, {}, {}};
  for (uint16_t i = 0; i < 64; ++i) {
    leaf.runs.push_back({{1 + i % 3 * distance + i * uint64_t{7}},
                         static_cast<uint16_t>(i * 16),
                         blocks,
                         static_cast<uint16_t>(240 - i)});
  }
  Parser parser = map_nodes(name, leaf);
  VDISK_CHECK(parser.sample[0] == 2);
  return parser;
}

Parser labels() {
  static constexpr LabelFormat kFormat{"store", 1};
  Label label;
  label.add_id("store", 5);
  label.add("drive", "a\nb\xFF");
  return {
      "label", label.encode(kFormat),
      [](const std::string& bytes) { return Label::decode(kFormat, bytes, "path").has_value(); },
      [](std::string& bytes) {
        bytes.resize(std::min(bytes.rfind("checksum"), bytes.size()));
        bytes += fmt::format("checksum {}\n", format_id(checksum(bytes)));
      }};
}

Parser frames() {
  const frsm::Round round{0, {2}, 3};
  const auto state =
      std::make_shared<const frsm::KeyState>(frsm::KeyState{{1, 2}, {2}, 4, true, "v"});
  const frsm::Frame frame{
      {{1}, {1}},
      {{2}, {1}},
      1,
      {},
      {},
      {frsm::Accept{round, "k", state}, frsm::Copy{round, {{"a", "z"}, {{"b", state}}}}}};
  return {"metadata frame", frsm::encode_frame({3}, frame),
          [](const std::string& bytes) { return frsm::decode_frame({3}, bytes).has_value(); },
          seal_end};
}

template <typename Message>
Parser message(const char* name, const Message& sample) {
  return {fmt::format("peer message {}", name), encode_fields(sample),
          [](const std::string& bytes) {
            const auto found = decode_fields<Message>(bytes);
            VDISK_CHECK(!found || decode_fields<Message>(encode_fields(*found)));
            return found.has_value();
          }};
}

}  // namespace

std::vector<Parser> all_parsers() {
  std::vector<Parser> all{
      streams(),
      record_headers(),
      groups(),
      plain(
          "group header", encode_group_header(kGroup, {1, 2, 3}, extentstore::Encoding::kRecords),
          [](const auto& bytes) { return decode_group_header(kGroup, bytes); }, seal_end),
      slices(),
      packed_leaf("packed leaf", 16, 1000),
      packed_leaf("packed leaf with holes and windows", 3, uint64_t{1} << 40),
      map_nodes("leaf", {0, {{1}, {2}}, {{{9}, 0, 3, 1}, {{7}, 900, 100, 156}}, {}}),
      map_nodes("inner map node", {2, {{1}, {2}}, {}, {{0, {{5}, 9}}, {255, {{4}, 1}}}}),
      labels(),
      plain("stored value", metastore::encode({{{1, 2}, 3, 4, true, false}, "v"}),
            metastore::decode_stored_value),
      frames(),
      plain("layout", frsm::encode_layout(frsm::Layout::first({3}, {{2}, "n", "z", "h:1", {1}}, 2)),
            frsm::decode_layout, seal_end),
      plain("presence", frsm::encode_presence({{1}, true, {{2}, {3}}, true}), frsm::decode_presence,
            seal_end),
      plain("promise", frsm::encode_range_state({{3}, {{1}, {2}}, {2}}), frsm::decode_range_state,
            seal_end),
      message("Create", calls::Create{{}, {1}, {2}, {3, 4, 5}}),
      message("Labels", calls::Labels{{}, {1}, {2}, {3}, {4}}),
      message("Read", calls::Read{{}, {1}, {2}, 3, 4}),
      message("Mend", calls::RepairReplica{{}, {1}, 2, 3}),
      message("Forward", calls::Forward{{}, {1}, {2}, 3}),
      message("Forwarded", calls::Forwarded{1, true, "bytes", {{1, 2, true}}, 3}),
      message("NodeReport", calls::NodeReport{{{{1}, true, 2, 3, 4, 5}}, {{1}, {2}}, 3, 4}),
      message("Watch's answer", calls::BarrierRequest::Response{{{{1}, 2}, {{3}, {4}}}}),
      message("Attachments", calls::Attachments::Response{{{1}, {2}, "s", "d"}}),
      message("Append", calls::Append{{}, {1}, {2}}),
      message("Sync", calls::Sync{{}, {1}, {2}}),
      message("Close", calls::Close{{}, {1}, {2}, {3}}),
      message("Closed", calls::Closed{{1}, true}),
      message("Labels' answer", calls::Labels::Response{{extentstore::RecordKind::kData, 5, 1}}),
      message("Mend's answer", calls::RepairReplica::Response{}),
      message("Locate's answer", calls::Locate::Response{{7}}),
      message("Watch", calls::BarrierRequest{{}, 1, calls::BarrierRequest::Op::kWait, true}),
  };
  for (Parser& parser : record_parsers()) all.push_back(std::move(parser));
  return all;
}

}  // namespace vdisk::test
