#include <rocksdb/cache.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>

#include <algorithm>

#include "base/bytes.h"
#include "metastore/rocks_open_internal.h"
#include "metastore/rocks_status_internal.h"

namespace vdisk::metastore {
namespace {

constexpr int kLevel0Tables = 4;

// Every failure reaches a caller as a status, so RocksDB's own log would only cost space.
class NoLog final : public rocksdb::Logger {
 public:
  NoLog() : Logger(rocksdb::InfoLogLevel::NUM_INFO_LOG_LEVELS) {}
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

Result<std::unique_ptr<rocksdb::DB>> adopt(const rocksdb::Status& status, rocksdb::DB* opened) {
  if (!status.ok()) return failure_of(status);
  return std::unique_ptr<rocksdb::DB>(opened);
}

}  // namespace

rocksdb::Options rocks_options(const Options& options, rocksdb::Env* env) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(options.cache_bytes, /*num_shard_bits=*/2);
  table.cache_index_and_filter_blocks = true;
  // A whole table's index or filter can take a MiB, which one point read would have to load, and
  // which would evict much else. In partitions they are loaded 4 KiB at a time.
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.partition_filters = true;
  table.index_block_restart_interval = 8;
  // A read passes the upper levels on its way down, and the filter makes those misses cheap.
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  table.checksum = rocksdb::kXXH3;  // Debian's build computes CRC32C in software.

  rocksdb::Options rocks;
  rocks.env = env;
  rocks.info_log = std::make_shared<NoLog>();
  rocks.create_if_missing = options.create;
  rocks.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  // The last level has nearly all the keys. Its filters would be ten times the size of its indexes,
  // so reading one would cost as much as the read that it can save.
  rocks.optimize_filters_for_hits = true;
  // Extents and fingerprints repeat most of their neighbours' bytes. RocksDB stores a block as it
  // is if it hardly shrinks, as one of scattered leaves does.
  rocks.compression = rocksdb::kLZ4Compression;
  rocks.write_buffer_size = options.memtable_bytes;
  // Memtables grow by this much, so a nearly empty one counts as small.
  rocks.arena_block_size = 64 * kKiB;
  // Each memtable spans all kinds of key, so merging level 0 rewrites the whole next level. That
  // level is therefore kept as small as level 0.
  rocks.max_bytes_for_level_base = kLevel0Tables * std::max<uint64_t>(options.memtable_bytes, kMiB);
  rocks.level0_file_num_compaction_trigger = kLevel0Tables;
  // Lower levels have larger tables, so that a large database has few of them.
  rocks.target_file_size_base = 32 * kMiB;
  rocks.target_file_size_multiplier = 2;
  rocks.level_compaction_dynamic_level_bytes = true;
  rocks.max_manifest_file_size = 128 * kKiB;  // Each sync rewrites the whole manifest.
  // This bounds the memory of open tables, which is some KiB each. Options::open_tables bounds
  // their descriptors.
  rocks.max_open_files = 2000;
  rocks.table_cache_numshardbits = 2;
  rocks.max_file_opening_threads = 1;
  rocks.max_bgerror_resume_count = 0;
  rocks.stats_dump_period_sec = 0;
  rocks.stats_persist_period_sec = 0;
  // Recovery stops at the first flaw in the log. check_nothing_lost() tells from the marks whether
  // that flaw is a tail that a power cut tore, or damage to committed changes.
  rocks.wal_recovery_mode = rocksdb::WALRecoveryMode::kPointInTimeRecovery;
  return rocks;
}

Status remove_empty_logs(FileSystem& files, const std::string& folder) {
  const auto names = VDISK_TRY(files.list(folder));
  for (const std::string& name : names) {
    const std::string path = fmt::format("{}/{}", folder, name);
    if (name.ends_with(".log") && VDISK_TRY(files.info(path)).size == 0)
      VDISK_TRY(files.remove(path));
  }
  return {};
}

Result<std::unique_ptr<rocksdb::DB>> open_read_only(const rocksdb::Options& options,
                                                    const std::string& folder) {
  rocksdb::DB* opened = nullptr;
  const rocksdb::Status status = rocksdb::DB::OpenForReadOnly(options, folder, &opened);
  return adopt(status, opened);
}

Result<std::unique_ptr<rocksdb::DB>> open_for_writing(const rocksdb::Options& options,
                                                      const std::string& folder) {
  rocksdb::DB* opened = nullptr;
  const rocksdb::Status status = rocksdb::DB::Open(options, folder, &opened);
  return adopt(status, opened);
}

}  // namespace vdisk::metastore
