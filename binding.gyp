{
  "variables": {
    # For a prebuild: the archives of libpq and OpenSSL.
    "archives%": "",
    "libpq_headers%": "<!(pg_config --includedir)",
    "libpq_libraries%": "<!(pg_config --libdir)",
    # Only Microsoft's linker can bind to Node under another name than node.exe.
    "delay_load%": "true"
  },
  # Here they precede node.lib, whose OpenSSL Microsoft's linker would otherwise take.
  "target_defaults": { "libraries": ["<@(archives)"] },
  "targets": [
    {
      "target_name": "pqlane",
      "win_delay_load_hook": "<(delay_load)",
      "sources": [
        "<!@(node -p \"fs.readdirSync('native', { recursive: true }).filter((f) => f.endsWith('.cc')).map((f) => 'native/' + f.replaceAll(path.sep, '/')).join(' ')\")"
      ],
      "include_dirs": [
        "native",
        "<!(node -p \"require('node-addon-api').include_dir\")",
        "<(libpq_headers)"
      ],
      "defines": [
        "NAPI_VERSION=9",
        "NODE_ADDON_API_CPP_EXCEPTIONS",
        "NODE_ADDON_API_CPP_EXCEPTIONS_ALL",
        "NODE_ADDON_API_DISABLE_DEPRECATED",
        "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"
      ],
      "cflags_cc!": ["-fno-exceptions", "-fno-rtti"],
      # A fused multiply-add rounds once where x64 rounds twice, so arm64 could give other numbers.
      "cflags_cc": ["-Wall", "-Wextra", "-fvisibility=hidden", "-fno-plt", "-flto", "-ffp-contract=off"],
      "ldflags": ["-flto=auto"],
      "xcode_settings": {
        "GCC_ENABLE_CPP_EXCEPTIONS": "YES",
        "GCC_ENABLE_CPP_RTTI": "YES",
        "GCC_SYMBOLS_PRIVATE_EXTERN": "YES",
        "MACOSX_DEPLOYMENT_TARGET": "13.5",
        "OTHER_CFLAGS": ["-ffp-contract=off"]
      },
      "msvs_settings": {
        "VCCLCompilerTool": { "ExceptionHandling": 1, "AdditionalOptions": ["/utf-8"] }
      },
      "conditions": [
        [
          "OS == 'win'",
          {
            "sources/": [["exclude", "^native/platform/posix/"], ["exclude", "^native/static/(kerberos|ldap)"]],
            "defines!": ["_HAS_EXCEPTIONS=0"],
            "defines": ["_HAS_EXCEPTIONS=1", "NOMINMAX", "WIN32_LEAN_AND_MEAN", "_CRT_SECURE_NO_WARNINGS"],
            "libraries": ["ws2_32.lib"]
          },
          { "sources/": [["exclude", "^native/platform/windows/"]] }
        ],
        [
          "archives == ''",
          {
            "sources/": [["exclude", "^native/static/"]],
            "conditions": [
              [
                "OS == 'win'",
                {
                  "libraries": ["<(libpq_libraries)/libpq.lib"],
                  # /MD: libpq.dll gets a FILE from the addon, so they must share a C runtime.
                  "configurations": {
                    "Release": { "msvs_settings": { "VCCLCompilerTool": { "RuntimeLibrary": 2 } } }
                  }
                },
                {
                  "libraries": ["-L<(libpq_libraries)", "-lpq"],
                  "ldflags": ["-Wl,--enable-new-dtags,-rpath,<(libpq_libraries)"]
                }
              ]
            ]
          },
          {
            "sources!": ["native/libpq/shared.cc"],
            # Node exports its own OpenSSL, which would capture calls to any symbol left visible.
            "ldflags": [
              "-Wl,--version-script,<(module_root_dir)/native/static/exports.map",
              "-Wl,--exclude-libs,ALL,--gc-sections,-z,relro,-z,now"
            ],
            "xcode_settings": {
              "OTHER_LDFLAGS": [
                "-Wl,-dead_strip",
                "-Wl,-exported_symbol,_napi_register_module_v1",
                "-Wl,-exported_symbol,_node_api_module_get_api_version_v1"
              ]
            },
            "conditions": [
              ["OS == 'win'", { "libraries": ["crypt32.lib", "secur32.lib", "wldap32.lib"] }]
            ]
          }
        ],
        # glibc before 2.34 keeps these apart from libc. They follow the archives that need them.
        ["OS == 'linux'", { "libraries": ["-ldl", "-lpthread"] }]
      ]
    }
  ]
}
