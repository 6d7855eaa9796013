# What 'cmake --install' puts where, and the Debian package that scripts/package makes of it.
set(manual ${CMAKE_CURRENT_BINARY_DIR}/man)
add_custom_command(OUTPUT ${manual}/vdisk.1.gz ${manual}/vdisk.toml.5.gz ${manual}/nbdkit-vdisk-plugin.1.gz
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/make-manual $<TARGET_FILE:vdisk> ${manual}
  DEPENDS vdisk make-manual vdisk.1 vdisk.toml.5 nbdkit-vdisk-plugin.1
  VERBATIM)
add_custom_target(manual ALL DEPENDS ${manual}/vdisk.1.gz)

install(TARGETS vdisk DESTINATION bin)
install(TARGETS nbdplugin DESTINATION ${VDISK_PLUGIN_FOLDER})
install(FILES vdisk.service vdisk-mirror.service DESTINATION lib/systemd/system)
install(FILES ${manual}/vdisk.1.gz ${manual}/nbdkit-vdisk-plugin.1.gz DESTINATION share/man/man1)
install(FILES ${manual}/vdisk.toml.5.gz DESTINATION share/man/man5)
install(FILES completion.bash DESTINATION share/bash-completion/completions RENAME vdisk)
install(FILES completion.zsh DESTINATION share/zsh/vendor-completions RENAME _vdisk)
install(FILES vdisk.toml alerts.yml DESTINATION share/doc/vdisk/examples)
install(FILES ../README.md ../CONTRIBUTING.md DESTINATION share/doc/vdisk)
install(DIRECTORY ../docs DESTINATION share/doc/vdisk)

# nbdkit looks in its own folder only, which is not below the default prefix.
install(CODE "
  set(link \"\$ENV{DESTDIR}${nbdkit_plugins}/nbdkit-vdisk-plugin.so\")
  if(CMAKE_INSTALL_PREFIX STREQUAL /usr/local AND NOT EXISTS \"\${link}\")
    file(MAKE_DIRECTORY \"\$ENV{DESTDIR}${nbdkit_plugins}\")
    file(CREATE_LINK /usr/local/${VDISK_PLUGIN_FOLDER}/nbdkit-vdisk-plugin.so \"\${link}\" SYMBOLIC)
    list(APPEND CMAKE_INSTALL_MANIFEST_FILES ${nbdkit_plugins}/nbdkit-vdisk-plugin.so)
  endif()")

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The vdisk project")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "thin virtual disks with snapshots, clones and dedup")
set(CPACK_PACKAGE_DESCRIPTION
  "Disks for virtual machines, served over NBD or as files, on one machine or a\nsmall cluster.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION admin)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "nbdkit, fuse3, libarchive13, libcurl4")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "qemu-utils, ca-certificates")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "etcd-server, openssh-client, qemu-block-extra")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_SOURCE_DIR}/debian/postinst
  ${CMAKE_CURRENT_SOURCE_DIR}/debian/prerm ${CMAKE_CURRENT_SOURCE_DIR}/debian/postrm)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
include(CPack)
