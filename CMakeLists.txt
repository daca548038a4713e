cmake_minimum_required(VERSION 3.16)
project(tphsmm_ros)

include(interfaces/generate.cmake)
generate_interfaces("${CMAKE_CURRENT_SOURCE_DIR}")

# rosidl already installs a Python package of this name, and ament refuses a second one before
# Lyrical. So our modules are added to its folder.
find_package(ament_cmake_python REQUIRED)
ament_get_python_install_dir(python_folder)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION "${python_folder}/${PROJECT_NAME}"
  PATTERN __pycache__ EXCLUDE)

install(DIRECTORY config interfaces launch DESTINATION share/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE)
install(PROGRAMS scripts/tphsmm DESTINATION bin)
install(PROGRAMS scripts/tphsmm DESTINATION lib/${PROJECT_NAME})
foreach(node controller learner link recorder simulator web)
  install(PROGRAMS scripts/ros_node DESTINATION lib/${PROJECT_NAME} RENAME ${node})
endforeach()

# The programs return to the virtual environment that is active now, if none is when they start.
file(WRITE "${CMAKE_CURRENT_BINARY_DIR}/built_in.txt" "$ENV{VIRTUAL_ENV}")
install(FILES "${CMAKE_CURRENT_BINARY_DIR}/built_in.txt" DESTINATION share/${PROJECT_NAME})

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test TIMEOUT 3600 WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}")
endif()

ament_package()
