// What a store on one machine does when its metadata is lost, rolled back, or replaced by another
// store's. These tests run the vdisk program on real files.
#include <filesystem>
#include <map>

#include "base/bytes.h"
#include "base/ids.h"
#include "tests/support/check.h"
#include "tests/support/models/random.h"
#include "tests/support/models/sim_file_system.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

Words files_named(const std::string& folder, std::string_view part) {
  Words paths;
  for (const auto& entry : fs::directory_iterator(folder)) {
    if (contains(entry.path().filename().string(), part)) paths.push_back(entry.path());
  }
  std::ranges::sort(paths);
  return paths;
}

void remove_named(const std::string& folder, std::string_view part) {
  for (const std::string& path : files_named(folder, part)) fs::remove(path);
}

void replace_folder(const std::string& folder, const std::string& by) {
  fs::remove_all(folder);
  run_ok({"cp", "-a", by, folder});
}

// The content of each file in the folder that is not empty, by name.
std::map<std::string, std::string> files_in(const std::string& folder) {
  std::map<std::string, std::string> all;
  for (const auto& entry : fs::directory_iterator(folder)) {
    if (entry.is_regular_file() && entry.file_size() > 0)
      all[entry.path().filename()] = slurp(entry.path());
  }
  return all;
}

// A store with a second drive. `early` is a cold copy of its folder from when it had only the disk
// "old"; the disk "new" came through a server that was then killed, and is only in RocksDB's log.
struct StoreWithPast : Sandbox {
  StoreWithPast() {
    ok({"import", "-", "old"}, old_data);
    ok({"drive", "add", second});
    run_ok({"cp", "-a", store, early});
    ok({"create", "between", "1M"});
    serve();
    ok({"import", "-", "new"}, new_data);
    ok({"import", "-", "newer"}, new_data);
    stop_server(SIGKILL);
  }

  const std::string old_data = Random(1).bytes(64 * kKiB);
  const std::string new_data = Random(2).bytes(64 * kKiB);
  const std::string meta = store + "/meta";
  const std::string second = path("second");
  const std::string early = path("early");
};

struct MetadataLoss {
  const char* name;
  std::function<void(StoreWithPast&)> cause;
  const char* says;       // A part of the error with which the store refuses to open.
  bool keeps_old = true;  // Whether the disk "old" survives the salvage.
  // Whether RocksDB itself opens the damaged metadata, and so starts new files in it, before the
  // store refuses it.
  bool is_sound = false;
};

const std::vector<MetadataLoss>& metadata_losses() {
  static const std::vector<MetadataLoss> losses{
      {"the log and meta/synced are removed",
       [](auto& it) {
         remove_named(it.meta, ".log");
         remove_named(it.meta, "synced");
       },
       "committed changes are missing"},
      {"the log and meta/synced are cut",
       [](auto& it) {
         const std::string log = files_named(it.meta, ".log").back();
         fs::resize_file(log, fs::file_size(log) - 10);
         fs::resize_file(it.meta + "/synced", 3);
       },
       "committed changes are missing"},
      {"a table is removed", [](auto& it) { fs::remove(files_named(it.meta, ".sst").back()); },
       "missing or damaged", false},
      {"the manifest is removed", [](auto& it) { remove_named(it.meta, "MANIFEST"); },
       "missing or damaged"},
      {"CURRENT is removed", [](auto& it) { remove_named(it.meta, "CURRENT"); },
       "missing or damaged"},
      {"older files are copied over the newer",
       [](auto& it) { run_ok({"cp", "-a", it.early + "/meta/.", it.meta}); }, "MANIFEST is older"},
      {"meta is an older copy", [](auto& it) { replace_folder(it.meta, it.early + "/meta"); },
       "rolled back"},
      {"meta is an older copy, and there are no marks, as after release 0.1.0",
       [](auto& it) {
         replace_folder(it.meta, it.early + "/meta");
         for (const std::string& folder : {it.store, it.second})
           remove_named(folder, "metadata-mark");
       },
       "older than its drives", true, true},
      {"the store's folder is an older copy", [](auto& it) { replace_folder(it.store, it.early); },
       "rolled back"},
      {"an older copy has gone further while the drive was away",
       [](auto& it) {
         replace_folder(it.store, it.early);
         fs::rename(it.second, it.path("away"));
         it.serve();
         for (int disk = 0; disk < 25; ++disk) it.ok({"create", std::to_string(disk), "1M"});
         it.stop_server();
         fs::rename(it.path("away"), it.second);
       },
       "rolled back", true, true},
  };
  return losses;
}

TEST_CASE_METHOD(StoreWithPast, "lost metadata: it is refused, and salvage destroys nothing") {
  const MetadataLoss& loss = metadata_losses()[GENERATE(range<size_t>(0, 10))];
  CAPTURE(loss.name);
  loss.cause(*this);
  const auto tables = files_named(meta, ".sst");
  const auto groups = files_in(second + "/groups");

  refuses({"list"}, 1, loss.says);
  refuses({"gc"}, 1, "vdisk salvage");
  // A table that the manifest does not list is still there.
  REQUIRE(std::ranges::all_of(tables, [](const auto& table) { return fs::exists(table); }));

  const auto before = files_in(meta);
  CHECK(contains(ok({"salvage"}), second + "/before-salvage-1"));
  if (loss.keeps_old) CHECK((content("old") == old_data));
  ok({"import", "-", "after"}, new_data);
  vdisk({"gc"});
  CHECK((content("after") == new_data));
  CHECK((files_in(second + "/before-salvage-1/groups") == groups));
  const auto kept = files_in(store + "/before-salvage-1/meta");
  CHECK((loss.is_sound ? kept.contains("CURRENT") : kept == before));
  CHECK(contains(ok({"salvage"}), "nothing to salvage"));
}

TEST_CASE_METHOD(StoreWithPast, "lost metadata: the store is whole again once it is put back") {
  run_ok({"cp", "-a", meta, path("latest")});
  const Sandbox other;
  other.ok({"import", "-", "theirs"}, old_data);

  replace_folder(meta, other.store + "/meta");
  refuses({"list"}, 1, "belongs to another store");
  refuses({"salvage"}, 1, "belongs to another store");
  remove_named(meta, "");
  refuses({"list"}, 1, "missing or damaged");
  refuses({"salvage"}, 1, "nothing is left");
  replace_folder(meta, early + "/meta");
  const Outcome served = run(Words{"timeout", "20"} + command({"serve"}));
  CHECK(served.code == 1);
  CHECK(contains(served.err, "rolled back"));

  replace_folder(meta, path("latest"));
  CHECK((content("newer") == new_data));
}

TEST_CASE_METHOD(StoreWithPast, "lost metadata: a drive that comes late is not used unchecked") {
  run_ok({"cp", "-a", store, path("latest")});
  const auto before = files_in(second + "/groups");
  REQUIRE(!before.empty());
  replace_folder(store, early);
  fs::rename(second, path("unmounted"));
  serve();
  fs::rename(path("unmounted"), second);
  for (int round = 0; round < 8; ++round) {
    ok({"import", "-", "passing"}, old_data);
    ok({"delete", "passing"});
    ok({"gc"});
  }
  CHECK(contains(ok({"status"}), "then restart vdisk"));
  stop_server();
  CHECK((files_in(second + "/groups") == before));
  refuses({"list"}, 1, "rolled back");
  replace_folder(store, path("latest"));
  CHECK((content("new") == new_data && content("newer") == new_data));
}

TEST_CASE_METHOD(Sandbox,
                 "lost metadata: a server leaves alone a folder that takes its own's place") {
  ok({"import", "-", "d"}, "mine");
  serve();
  const bool is_whole_store = GENERATE(false, true);
  const std::string replaced = is_whole_store ? store : store + "/meta";
  const std::string newcomer = path("newcomer");
  run_ok({"cp", "-a", replaced, newcomer});
  const auto listing = [](const std::string& folder) {
    return run_ok({"find", folder, "-type", "f", "-printf", "%P %s %i\n"});
  };
  const std::string before = listing(newcomer);
  fs::rename(replaced, path("aside"));
  fs::rename(newcomer, replaced);

  // These commands make new extent groups, and RocksDB's next log, table and manifest.
  const std::string own = std::exchange(store, is_whole_store ? path("aside") : store);
  vdisk({"import", "-", "later"}, "later");
  vdisk({"gc"});
  CHECK(contains(vdisk({"status"}).out, "has been replaced"));
  stop_server();
  REQUIRE(listing(replaced) == before);

  store = own;
  replace_folder(replaced, path("aside"));
  CHECK(content("d") == "mine");
}

TEST_CASE_METHOD(Sandbox, "lost metadata: one damaged block of a table does not lock the store") {
  serve();
  for (int disk = 0; disk < 150; ++disk)
    ok({"create", format_id(Random(disk).between(1, UINT64_MAX / 2)), "1M"});
  ok({"gc"});
  stop_server();
  const std::string table = std::ranges::max(files_named(store + "/meta", ".sst"), {},
                                             [](const auto& file) { return fs::file_size(file); });
  // The table's first block has the id counter, which an open checks against the drives.
  flip_byte(*make_posix_file_system(), table, 20);
  const std::string last = format_id(Random(149).between(1, UINT64_MAX / 2));
  CHECK(json({"info", last}, "/size") == "1048576");
}

TEST_CASE_METHOD(StoreWithPast, "lost metadata: a cold copy of the whole store is not refused") {
  run_ok({"cp", "-a", store, path("store copy")});
  run_ok({"cp", "-a", second, path("second copy")});
  ok({"delete", "new"});
  ok({"import", "-", "later"}, old_data);
  ok({"gc"});
  replace_folder(store, path("store copy"));
  replace_folder(second, path("second copy"));
  CHECK((content("new") == new_data));
  CHECK(json({"status"}, "/health") == "\"ok\"");
}

TEST_CASE_METHOD(StoreWithPast, "lost metadata: status tells what a restart would miss") {
  serve();
  ok({"create", "logged", "1M"});
  for (const char* part : {".log", ".sst", "MANIFEST", "CURRENT"}) {
    CAPTURE(part);
    std::string file;
    // The start may have set off a compaction, which replaces the tables.
    wait_until("status names a file that is gone", [&] {
      file = files_named(meta, part).back();
      std::error_code error;
      fs::rename(file, path("away"), error);
      const std::string status = ok({"status", "--json"});
      const bool is_told = contains(status, "would not open after a restart") &&
                           contains(status, file) && !contains(status, "\"health\": \"ok\"");
      if (!error) fs::rename(path("away"), file);
      return is_told;
    });
    CHECK(json({"status"}, "/health") == "\"ok\"");
  }

  // The running server is the last way to reach the data, so it must go on serving.
  remove_named(meta, ".log");
  CHECK((content("new") == new_data));
  stop_server(SIGKILL);
  refuses({"list"}, 1, "committed changes are missing");
}

TEST_CASE_METHOD(Sandbox, "lost metadata: status tells when its folder has become read-only") {
  if (!available_or_skip(::geteuid() == 0, "root")) return;
  ok({"create", "d", "1M"});
  prefix = {"unshare", "--mount"};
  const std::string pid = std::to_string(serve().pid());
  const Words in_its_mounts{"nsenter", "--mount", "--target", pid};
  run_ok(in_its_mounts + Words{"mount", "--bind", "-o", "ro", store + "/meta", store + "/meta"});
  CHECK(contains(ok({"status"}), "is read-only"));
  run_ok(in_its_mounts + Words{"umount", store + "/meta"});
  CHECK(json({"status"}, "/health") == "\"ok\"");
}

}  // namespace
}  // namespace vdisk::test
