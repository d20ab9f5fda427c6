cmake_minimum_required(VERSION 3.20)
project(gevo_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# CMake refuses to export an include folder inside the source tree, which NumPy's is with the .venv of `make setup`.
if(TARGET ${PROJECT_NAME}__rosidl_generator_py)
  set_property(TARGET ${PROJECT_NAME}__rosidl_generator_py PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
endif()

# rosidl has installed a Python package of this name for the messages, so the sources join that one.
ament_get_python_install_dir(python_dir)
install(DIRECTORY gevo_ros/ DESTINATION "${python_dir}/${PROJECT_NAME}" PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY config msg tools DESTINATION "${python_dir}/${PROJECT_NAME}/share" PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE)

# The workers of `gevo tune` and `gevo compare` import the program again, so it must run only as __main__.
function(install_program name module)
  set(script "${PROJECT_BINARY_DIR}/programs/${name}")
  file(GENERATE OUTPUT "${script}"
    CONTENT "#!${Python3_EXECUTABLE}\nfrom ${module} import main\n\nif __name__ == '__main__':\n    raise SystemExit(main())\n"
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${script}" DESTINATION lib/${PROJECT_NAME})
endfunction()

install_program(tracker_node gevo_ros.nodes.tracker_node)
install_program(fusion_node gevo_ros.nodes.fusion_node)
install_program(scene_node gevo_ros.demo.scene_node)
install_program(gevo gevo_ros.cli)
install(PROGRAMS "${PROJECT_BINARY_DIR}/programs/gevo" DESTINATION bin)

if(BUILD_TESTING)
  # The tests of the nodes and launch files, which need only what rosdep installs. `make test` runs every test.
  # They run outside the source folder, whose gevo_ros/ would hide the generated gevo_ros.msg.
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(nodes test/nodes TIMEOUT 600 WORKING_DIRECTORY "${PROJECT_BINARY_DIR}/programs"
    ENV PYTEST_DISABLE_PLUGIN_AUTOLOAD=1)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
