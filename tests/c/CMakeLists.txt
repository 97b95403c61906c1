find_package(Threads REQUIRED)
set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)

add_library(support STATIC support.c)
target_compile_options(support PUBLIC -std=c11 -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror ${sanitizers})
target_compile_definitions(support PUBLIC _GNU_SOURCE)
target_link_options(support PUBLIC ${sanitizers})
target_link_libraries(support PUBLIC alknet::alknet Threads::Threads)

# Neither the tests nor the library print anything when all is well.
foreach(name arguments calling closing connections process queue races serving)
    add_executable(${name} ${name}.c)
    target_link_libraries(${name} PRIVATE support)
    add_test(NAME ${name} COMMAND ${name})
    set_tests_properties(${name} PROPERTIES FAIL_REGULAR_EXPRESSION "." TIMEOUT 120)
endforeach()

foreach(name server client)
    add_executable(${name} ${PROJECT_SOURCE_DIR}/examples/c/${name}.c)
    target_link_libraries(${name} PRIVATE support)
endforeach()
add_test(NAME two_processes COMMAND ${PROJECT_SOURCE_DIR}/examples/c/demo.sh $<TARGET_FILE:server> $<TARGET_FILE:client>)

add_test(NAME installed COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/installed.sh ${PROJECT_BINARY_DIR} ${CMAKE_INSTALL_LIBDIR})
set_tests_properties(two_processes installed PROPERTIES TIMEOUT 120)
