cmake_minimum_required(VERSION 3.21)
project(regret_mpc_ros)

option(PIP_INSTALLS_PYTHON "Set by setup.py, which installs the Python sources itself" OFF)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES std_msgs)

if(PIP_INSTALLS_PYTHON)  # One compiler run for each library, not for each message, saves a minute.
  foreach(kind c cpp fastrtps_c fastrtps_cpp introspection_c introspection_cpp)
    set_property(TARGET ${PROJECT_NAME}__rosidl_typesupport_${kind} PROPERTY UNITY_BUILD ON)
  endforeach()
  set_property(TARGET ${PROJECT_NAME}__rosidl_generator_py PROPERTY UNITY_BUILD ON)
endif()

# ROS 2 from wheels names include folders that exist only where the wheels were built.
get_directory_property(targets IMPORTED_TARGETS)
foreach(target IN LISTS targets)
  get_property(folders TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
  foreach(folder IN LISTS folders)
    if(IS_ABSOLUTE "${folder}" AND NOT EXISTS "${folder}")
      list(REMOVE_ITEM folders "${folder}")
      set_property(TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "${folders}")
    endif()
  endforeach()
endforeach()

# rosidl has already made a Python package of this name, so our sources are added to it.
set(python_package "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
install(FILES ${messages} DESTINATION "${python_package}/msg")  # bags embed the definitions
if(NOT PIP_INSTALLS_PYTHON)
  install(DIRECTORY ${PROJECT_NAME}/ DESTINATION "${python_package}"
    PATTERN "msg" EXCLUDE PATTERN "*.so" EXCLUDE PATTERN "__pycache__" EXCLUDE)
  install(DIRECTORY config DESTINATION "${python_package}")
  find_package(Python3 REQUIRED COMPONENTS Interpreter Development.Module)
  file(GLOB kernels CONFIGURE_DEPENDS ${PROJECT_NAME}/solvers/compiled/*.c)
  Python3_add_library(_kernels MODULE WITH_SOABI ${kernels})
  target_compile_options(_kernels PRIVATE -O3 -fopenmp-simd)
  install(TARGETS _kernels DESTINATION "${python_package}/solvers/compiled")
  install(PROGRAMS scripts/regret-mpc DESTINATION bin)
endif()

foreach(node controller plant_simulator disturbance_generator recorder robot_bridge mujoco_robot
    mujoco_cartpole)
  install(PROGRAMS scripts/node DESTINATION lib/${PROJECT_NAME} RENAME ${node})
endforeach()
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
