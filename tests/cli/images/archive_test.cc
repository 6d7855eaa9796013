// Tests importing disk images that are inside archives.
#include <filesystem>

#include "base/bytes.h"
#include "tests/support/check.h"
#include "tests/support/images.h"

namespace vdisk::test {
namespace {

// An appliance's files, with a VMDK of the raw image and a smaller second disk.
constexpr const char* kAppliance = R"(
  qemu-img convert -O vmdk -o subformat=streamOptimized disk.raw vm-disk1.vmdk
  qemu-img create -f vmdk -o subformat=streamOptimized vm-disk2.vmdk 1M
  echo '<?xml version="1.0"?><Envelope/>' > vm.ovf
  manifest() { local sum=$1; shift; "$sum" --tag "$@" | sed 's/ (/(/; s/) =/)=/' > vm.mf; }
)";

TEST_CASE_METHOD(Images, "archives: a raw disk streams out of every kind of tar, and zip") {
  const std::string work = make(R"(
    echo 'Read me.' > README; sha256sum disk.raw > SHA256SUMS
    for format in v7 ustar; do tar --format=$format -cf $format README disk.raw; done
    tar --format=oldgnu -Sczf gce.tar.gz disk.raw
    for version in 0.0 0.1 1.0; do
      tar --format=pax --sparse-version=$version -Scf pax$version ./disk.raw SHA256SUMS
    done
    long=$(printf 'é%.0s' {1..80}); mkdir "$long"; ln disk.raw "$long/no extension"
    tar --format=gnu --zstd -cf long "$long" README
    zip -q1r plain.zip README "$long"
    zip -q1 - - < disk.raw | cat > piped.zip
    qemu-img convert -O vpc -o force_size=on,subformat=fixed disk.raw azure.vhd
    tar -Scf azure azure.vhd
    bsdtar --lzip --options compression-level=0 -cf lzip disk.raw)");
  prefix = {"env", "TMPDIR=/nonexistent", "LC_ALL=C"};
  for (const char* name : {"v7", "ustar", "gce.tar.gz", "pax0.0", "pax0.1", "pax1.0", "long",
                           "plain.zip", "piped.zip", "azure", "lzip"}) {
    check_import_both_ways(work + name);
  }
}

TEST_CASE_METHOD(Images, "archives: the holes of a huge sparse member are not read") {
  const std::string work = make("truncate -s 1T disk.raw; tar -Sczf disk.tar.gz disk.raw");
  ok({"import", work + "disk.tar.gz", "d"});
  CHECK(number({"info", "d"}, "/size") == kTiB);
  ok({"resize", "d", "8M", "--shrink"});
  check_disk("d");
}

TEST_CASE_METHOD(Images, "archives: the disk is found as people nest it, among its side files") {
  const std::string work = make(std::string(kAppliance) + R"(
    head -c 200K /dev/zero > seed.iso; head -c 128K /dev/urandom > vm.nvram
    manifest sha256sum vm.ovf vm-disk1.vmdk seed.iso
    tar --format=ustar -cf vm.ova vm.ovf vm.mf seed.iso vm-disk1.vmdk vm.nvram
    zip -q1 ova.zip vm.ova
    gzip -1k vm-disk1.vmdk; manifest sha1sum vm.ovf vm-disk1.vmdk.gz
    tar -cf gzipped.ova vm.ovf vm-disk1.vmdk.gz vm.mf
    qemu-img convert -O qcow2 disk.raw box.img; echo '{}' > metadata.json; echo '#' > Vagrantfile
    cp vm.nvram ._box.img; cp vm.nvram initrd.img
    tar -czf vagrant.box ./metadata.json ./._box.img ./initrd.img ./box.img ./Vagrantfile
    qemu-img convert -O vhdx disk.raw 'Virtual Disk.vhdx'; zip -q1 vhdx.zip *.vhdx
    bsdtar --format 7zip --options compression=deflate -cf qcow2.7z Vagrantfile box.img
    mkdir vm; qemu-img convert -O vmdk -o subformat=twoGbMaxExtentSparse disk.raw vm/a.vmdk
    tar -cf sparse.tar vm/a-s001.vmdk vm/a.vmdk
    qemu-img convert -O vmdk -o subformat=monolithicFlat disk.raw b.vmdk
    zip -q1 flat.zip b-flat.vmdk b.vmdk
    head -c 2M disk.raw > start; tail -c 2M disk.raw > end
    printf '%s\n' version=1 CID=1 parentCID=ffffffff 'createType="custom"' \
      'RW 4096 FLAT "start" 0' 'RW 8192 ZERO' 'RDONLY 4096 VMFS "end"' > c.vmdk
    tar -czf three.tgz c.vmdk start end
    cp disk.raw install.iso; zip -q1 iso.zip Vagrantfile install.iso)");
  for (const char* name : {"vm.ova", "ova.zip", "gzipped.ova", "vagrant.box", "vhdx.zip",
                           "qcow2.7z", "sparse.tar", "flat.zip", "three.tgz", "iso.zip"}) {
    check_import_both_ways(work + name);
  }
  prefix = {"env", "TMPDIR=/nonexistent"};
  check_import(work + "vm.ova");
  spit(path("joined"), run_ok({"tar", "-xOf", work + "vm.ova"}));
  check_refused_both_ways(path("joined"), "the whole OVA");
}

TEST_CASE_METHOD(Images, "archives: several disks are listed, and --member picks one") {
  const std::string work = make(std::string(kAppliance) + R"(
    manifest sha512sum vm.ovf vm-disk?.vmdk
    tar -cf two.ova vm.ovf vm.mf vm-disk2.vmdk vm-disk1.vmdk
    zip -q1 nested.zip two.ova
    mkdir old; head -c 1M /dev/urandom > old/disk.raw
    tar -czf raws.tgz old/disk.raw disk.raw
    for name in a b; do
      qemu-img convert -O vmdk -o subformat=twoGbMaxExtentSparse disk.raw $name.vmdk
    done
    zip -q1 split.zip a-s001.vmdk a.vmdk b-s001.vmdk b.vmdk
    tar -cf twice.tar disk.raw; tar -rf twice.tar disk.raw
    tar -cf none.tar vm.ovf
    mkdir Ref:1; cp old/disk.raw Ref:1/00000000; cp vm.ovf ova.xml; tar -cf xva ova.xml Ref:1
    { printf 'VMA\0'; cat disk.raw; } > backup; tar -czf vma.tgz backup)");
  check_refused_both_ways(work + "two.ova", "'vm-disk2.vmdk', 'vm-disk1.vmdk'; choose");
  check_import_both_ways(work + "two.ova", {"--member", "vm-disk1.vmdk"});
  check_refused(work + "two.ova", "'vm-disk2.vmdk', 'vm-disk1.vmdk'", {"--member", "other"});
  check_refused(work + "two.ova", "XML", {"--member", "vm.ovf"});
  check_refused(work + "nested.zip", "'two.ova/vm-disk2.vmdk', 'two.ova/vm-disk1.vmdk'");
  check_refused(work + "nested.zip", "several disks", {"--member", "two.ova"});
  for (const char* member : {"two.ova/vm-disk1.vmdk", "vm-disk1.vmdk"})
    check_import(work + "nested.zip", {"--member", member});
  check_refused_both_ways(work + "raws.tgz", "'old/disk.raw', 'disk.raw'");
  check_import_both_ways(work + "raws.tgz", {"--member", "./disk.raw"});
  check_refused(work + "split.zip", "disks: 'a.vmdk', 'b.vmdk';");
  check_import(work + "split.zip", {"--member", "b.vmdk"});
  check_refused_both_ways(work + "twice.tar", "more than once");
  check_refused(work + "none.tar", "no disk image");
  check_refused(work + "xva", "XVA");
  check_refused(work + "vma.tgz", "VMA");
  check_refused(raw, "not an archive", {"--member", "disk.raw"});

  ok({"import", work + "nested.zip", "member", "--member", "vm-disk1.vmdk", "--format", "raw"});
  CHECK((content("member") == slurp(work + "vm-disk1.vmdk")));
  ok({"import", work + "raws.tgz", "whole", "--format", "raw"});
  CHECK((content("whole") == slurp(work + "raws.tgz")));
}

TEST_CASE_METHOD(Images, "archives: one that is cut or damaged leaves no disk") {
  const std::string work = make(std::string(kAppliance) + R"(
    tar -b1 -cf tar disk.raw vm.ovf; gzip -1c tar > tgz; zip -q1 zip disk.raw
    bsdtar --format 7zip --options compression=deflate -cf 7z disk.raw
    manifest sha256sum vm.ovf disk.raw
    tar -b1 -cf first vm.ovf vm.mf disk.raw; tar -b1 -cf last vm.ovf disk.raw vm.mf
    tar -cf lacking vm.ovf vm.mf; zip -q1 -P secret encrypted disk.raw; mv zip.zip zip)");
  for (const std::string name : {"tar", "tgz", "zip", "7z", "first", "last"}) {
    CAPTURE(name);
    std::string whole = slurp(work + name);
    for (const size_t length : {whole.size() / 1024 * 512, whole.size() - 5}) {
      spit(path("broken"), whole.substr(0, length));
      check_refused_both_ways(path("broken"), "cut or damaged");
    }
    // A tar has a checksum only for its headers.
    whole[name == "tar" ? 512 + bytes.size() : 500'000] ^= 1;
    spit(path("broken"), whole);
    check_refused_both_ways(path("broken"), "cut or damaged");
  }
  spit(path("broken"), slurp(work + "tar").substr(0, 512 + bytes.size()));
  check_refused_both_ways(path("broken"), "no end mark");
  check_import(path("broken"), {"--member", "disk.raw"});
  check_refused(work + "lacking", "'disk.raw', which is missing");
  check_refused(work + "encrypted.zip", "is encrypted");
}

TEST_CASE_METHOD(Images, "archives: no name, link or reference leads outside") {
  const std::string work = make(R"(
    qemu-img convert -O qcow2 disk.raw image
    tar -P --transform "s,^,../../outside/," -czf up.tgz image
    tar -P --transform "s,^,$PWD/../outside/," -czf absolute.tgz image
    ln -s "$PWD/../outside" link; mkfifo fifo.img
    tar --transform 's,^image,link/image,' -czf through.tgz link fifo.img image
    ln -s "$PWD/disk.raw" link.raw; tar -cf link.tar link.raw
    qemu-img create -f qcow2 -b "$PWD/disk.raw" -F raw backed; tar -cf backed.tar backed
    qemu-img convert -O vmdk -o subformat=monolithicFlat disk.raw a.vmdk
    tar -cf beside.tar a.vmdk
    mv a-flat.vmdk real; ln -s "$PWD/real" a-flat.vmdk; tar -cf linked.tar a.vmdk a-flat.vmdk
    sed -i "s,a-flat.vmdk,$PWD/disk.raw," a.vmdk; tar -cf extent.tar a.vmdk
    mkdir -p ../outside ../scratch/deep)");
  prefix = {"env", "-C", work, "TMPDIR=" + path("scratch/deep")};
  for (const char* name : {"up.tgz", "absolute.tgz", "through.tgz"}) check_import(name);
  check_refused("link.tar", "no disk image");
  check_refused("link.tar", "has no file", {"--member", "link.raw"});
  check_refused_both_ways(work + "backed.tar", "never followed", {"--allow-backing"});
  for (const char* name : {"beside.tar", "linked.tar", "extent.tar"})
    check_refused(name, "the archive does not hold", {"--allow-backing"});
  CHECK(run_ok({"find", path("outside"), path("scratch/deep"), "-mindepth", "1"}).empty());

  std::string packed = "deep";
  for (int layers = 0; layers < 20; ++layers) packed = run_ok({"gzip"}, packed);
  spit(path("deep"), packed);
  check_refused(path("deep"), "layers deep");
}

TEST_CASE_METHOD(Images, "archives: a killed import leaves nothing in the scratch folder") {
  const std::string archive =
      slurp(make("qemu-img convert -O qcow2 disk.raw a; tar -cf a.tar a; mkdir scratch") + "a.tar");
  prefix = {"env", "TMPDIR=" + path("work/scratch")};
  Process importing(command({"import", "-", "d"}));
  REQUIRE(importing.feed(archive.substr(0, archive.size() - 100'000)));
  wait_until("the copy has begun", [&] {
    return contains(run({"ls", "-l", fmt::format("/proc/{}/fd", importing.pid())}).out, "scratch");
  });
  importing.stop(SIGKILL);
  CHECK(std::filesystem::is_empty(path("work/scratch")));
}

TEST_CASE_METHOD(Images, "archives: what unpacks past the room is refused before it fills it") {
  if (!available_or_skip(::geteuid() == 0 && run({"unshare", "-m", "true"}).code == 0,
                         "mount namespaces"))
    return;
  const std::string work = make(R"(
    mkdir scratch; qemu-img convert -O qcow2 disk.raw small; gzip -1 small
    head -c 14M <(yes) > full.raw; qemu-img convert -O qcow2 full.raw large
    zip -q1 large.zip large; gzip -1 large)");
  // The large image would fit, and would leave too little.
  prefix = {"unshare",
            "-m",
            "sh",
            "-c",
            R"(mount -t tmpfs -o size=16M none "$0" && TMPDIR=$0 exec "$@")",
            work + "scratch"};
  check_import(work + "small.gz");
  for (const char* name : {"large.zip", "large.gz"}) check_refused(work + name, "no room");
  // This stream would never end.
  const Outcome endless =
      run(Words{"bash", "-c", R"({ zcat "$0"; yes; } | zstd -1 | "$@")", work + "small.gz"} +
          command({"import", "-", "d"}));
  CHECK((endless.code == 1 && contains(endless.err, "no room")));
}

}  // namespace
}  // namespace vdisk::test
