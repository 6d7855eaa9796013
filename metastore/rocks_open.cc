#include <rocksdb/cache.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>

#include "base/bytes.h"
#include "metastore/rocks_open_internal.h"
#include "metastore/rocks_status_internal.h"

namespace vdisk::metastore {
namespace {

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
  // Creating a key first looks it up, and the filter makes that miss cheap.
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  table.checksum = rocksdb::kXXH3;  // Debian's build computes CRC32C in software.

  rocksdb::Options rocks;
  rocks.env = env;
  rocks.info_log = std::make_shared<NoLog>();
  rocks.create_if_missing = options.create;
  rocks.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  rocks.compression = rocksdb::kNoCompression;  // Values are packed already.
  rocks.write_buffer_size = options.memtable_bytes;
  // Memtables grow by this much, so a nearly empty one counts as small.
  rocks.arena_block_size = 64 * kKiB;
  rocks.target_file_size_base = 16 * kMiB;
  rocks.level_compaction_dynamic_level_bytes = true;
  rocks.max_manifest_file_size = kMiB;  // Each sync rewrites the whole manifest.
  // This bounds the memory of open tables. kMostOpenTables bounds their descriptors.
  rocks.max_open_files = 200;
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
